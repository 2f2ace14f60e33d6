import json
import shutil
import tracemalloc

import numpy as np
import pytest
import sigmf
from hypothesis import given

import faslab
from faslab import InputError, load_recording
from faslab.bench.assembly import Processor, world_model
from faslab.recordings.saving import save_frame
from faslab.results.trials import emulate_trial
from tests import recorded
from tests.damage import damaged
from tests.recorded import FREQUENCY_HZ, POSITIONS_M, UV

SAMPLES = recorded.snapshots()
UPRIGHT = np.pad(POSITIONS_M, ((0, 0), (1, 0)))


def geometry(points_m):
    return {"spatial:element_geometry": [{"point": point} for point in points_m.tolist()]}


def capture(start=0, points_m=UPRIGHT, fields=None):
    usual = {"core:sample_start": start, "core:frequency": FREQUENCY_HZ}
    return usual | ({} if points_m is None else geometry(points_m)) | (fields or {})


def write(stem, samples=SAMPLES, datatype="cf32_le", captures=None, fields=None):
    """A recording laid out by hand, as the specification has it: sample, channel, I then Q."""
    kind, bits = datatype[1], int(datatype[2:].partition("_")[0])
    parts = np.stack([samples.T.real, samples.T.imag], axis=-1)
    if kind != "f":
        parts = np.round(parts * 2 ** (bits - 4)) + (2 ** (bits - 1) if kind == "u" else 0)
    order = ">" if datatype.endswith("be") else "<"
    stem.with_suffix(".sigmf-data").write_bytes(parts.astype(f"{order}{kind}{bits // 8}").tobytes())
    whole = {"core:datatype": datatype, "core:version": "1.2.0", "core:num_channels": len(samples)}
    metadata = {
        "global": whole | (fields or {}),
        "captures": captures or [capture()],
        "annotations": [],
    }
    stem.with_suffix(".sigmf-meta").write_text(json.dumps(metadata))
    return stem.with_suffix(".sigmf-meta")


def write_collection(folder):
    """One file a channel, each with its own phase, and listed backwards."""
    folder.mkdir()
    for index, row in enumerate(SAMPLES):
        write(
            folder / f"rx{index}",
            row[None] * np.exp(1j * np.radians(40 * index)),
            captures=[capture(0, None, {"spatial:phase_offset": 40.0 * index})],
            fields={"spatial:num_elements": 8, "spatial:channel_index": index},
        )
    collection = sigmf.SigMFCollection(
        [f"rx{index}.sigmf-meta" for index in reversed(range(8))], base_path=folder
    )
    collection.set_collection_field(*geometry(UPRIGHT).popitem())
    collection.tofile(folder / "all")
    return folder / "all.sigmf-collection"


def found_uv(path, **options):
    recording = load_recording(path, **options)
    return np.array([frame.uv[0] for frame in faslab.estimate(recording, sources=1)])


@pytest.mark.parametrize(
    "datatype",
    ["cf32_le", "cf32_be", "cf64_le", "ci32_le", "ci16_le", "ci16_be", "cu16_le", "ci8", "cu8"],
)
def test_integer_and_float_samples(tmp_path, datatype):
    recording = load_recording(write(tmp_path / "a", datatype=datatype))
    expected = recorded.covariance(SAMPLES)
    scaled = recording.covariance[0] * expected[0, 0] / recording.covariance[0, 0, 0]
    assert scaled == pytest.approx(expected, abs=0.02)
    assert recording.positions_m == pytest.approx(POSITIONS_M)


@pytest.mark.parametrize(
    ("facing", "points_m"), [("level", UPRIGHT), ("up", UPRIGHT[:, [1, 2, 0]])]
)
def test_a_bearing_in_the_spatial_axes_comes_back(cli, tmp_path, facing, points_m):
    azimuth, elevation = np.radians([25, 35])  # clockwise from +X, and up towards +Z
    toward = np.cos(elevation) * np.array([np.cos(azimuth), -np.sin(azimuth), np.tan(elevation)])
    path = write(
        tmp_path / "a", recorded.snapshots(toward, points_m), captures=[capture(0, points_m)]
    )
    heading = "0 deg" if facing == "level" else "-90 deg"
    result = cli(
        "estimate", path, "--sources=1", "--compass", facing, "--heading", heading, "--json"
    )
    [source] = result.json["frames"][0]["sources"]
    assert (source["bearing_deg"], source["elevation_deg"]) == pytest.approx((25, 35), abs=0.2)


def test_a_collection_is_ordered_and_aligned_by_its_metadata(tmp_path):
    recording = load_recording(write_collection(tmp_path / "set"))
    assert recording.covariance[0] == pytest.approx(recorded.covariance(SAMPLES), abs=1e-5)
    assert recording.positions_m == pytest.approx(POSITIONS_M)
    with pytest.raises(InputError, match=r"1 of the 8 channels.*\.sigmf-collection"):
        load_recording(tmp_path / "set" / "rx3.sigmf-meta")


@pytest.mark.parametrize(
    ("name", "form"), [("a.sigmf", "tar"), ("a.sigmf.gz", "gztar"), ("a.sigmf.zip", "zip")]
)
def test_an_archived_collection(tmp_path, name, form):
    write_collection(tmp_path / "set")
    shutil.move(shutil.make_archive(tmp_path / "packed", form, tmp_path, "set"), tmp_path / name)
    assert found_uv(tmp_path / name)[0] == pytest.approx(UV, abs=2e-3)


def test_the_librarys_own_archive_and_the_data_files_name(tmp_path):
    fields = {"core:extensions": [{"name": "spatial", "version": "1.1.0", "optional": True}]}
    sigmf.fromfile(write(tmp_path / "a", fields=fields)).archive(tmp_path / "b.sigmf")
    for name in ("b.sigmf", "a.sigmf-data"):
        assert found_uv(tmp_path / name)[0] == pytest.approx(UV, abs=2e-3)


def test_captures_are_frames_with_their_own_length_and_layout(tmp_path):
    wide, uv = 1.3 * POSITIONS_M, [(0.1, 0.2), (-0.4, 0.0), (0.5, 0.5)]
    parts = [
        np.ones((8, 30)),
        recorded.snapshots(uv[0], length=100),
        recorded.snapshots(uv[1], wide, length=100),
        recorded.snapshots(uv[2], wide, length=70),
    ]
    captures = [
        capture(0, fields={"spatial:calibration": {"caltype": "tone"}}),
        capture(30),
        capture(130, 1.3 * UPRIGHT),
        capture(230, None),
    ]
    path = write(tmp_path / "a", np.hstack(parts), captures=captures)
    assert list(load_recording(path).n_snapshots) == [100, 100, 70]
    assert found_uv(path) == pytest.approx(np.array(uv), abs=3e-3)


def test_a_geometry_stated_only_in_a_calibration_capture_holds_on(tmp_path):
    captures = [capture(0, fields={"spatial:calibration": {}}), {"core:sample_start": 20}]
    path = write(tmp_path / "a", captures=captures)
    assert found_uv(path, frequency_hz=FREQUENCY_HZ) == pytest.approx(np.array([UV]), abs=3e-3)


def test_a_foreign_dataset_with_a_header_and_no_geometry(tmp_path):
    captures = [{"core:sample_start": 0, "core:header_bytes": 44}]
    fields = {"core:dataset": "raw.bin", "core:trailing_bytes": 3}
    path = write(tmp_path / "a", captures=captures, fields=fields)
    content = path.with_suffix(".sigmf-data").read_bytes()
    (tmp_path / "raw.bin").write_bytes(b"h" * 44 + content + b"end")
    (tmp_path / "ports.csv").write_text(recorded.positions_table())
    found = found_uv(path, positions=tmp_path / "ports.csv", frequency_hz=FREQUENCY_HZ)
    assert found[0] == pytest.approx(UV, abs=2e-3)


@pytest.mark.filterwarnings("ignore::faslab.RecordingWarning")  # it repeats itself
def test_a_long_capture_is_never_in_memory_whole(tmp_path):
    path = write(tmp_path / "a")
    data = path.with_suffix(".sigmf-data")
    data.write_bytes(data.read_bytes() * 6000)
    tracemalloc.start()
    recording = load_recording(path)
    peak_bytes = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak_bytes < data.stat().st_size / 3
    assert recording.covariance[0] == pytest.approx(recorded.covariance(SAMPLES), abs=1e-5)


@pytest.mark.parametrize(
    ("written", "cause"),
    [
        ({"fields": {"core:num_channels": 7}}, "cut short, or core:num_channels"),
        ({"fields": {"core:datatype": "rf32_le"}}, "real"),
        ({"fields": {"core:datatype": "complex"}}, "core:datatype"),
        ({"fields": {"core:sha512": "ab"}}, "does not match its core:sha512"),
        ({"fields": {"core:dataset": "gone.bin"}}, "gone.bin"),
        ({"captures": [capture(0, None)]}, "--positions"),
        ({"captures": [capture(0, UPRIGHT[:5])]}, "5 points for 8 channels"),
        ({"captures": [capture(), capture(500)]}, "cut short"),
        ({"samples": SAMPLES * np.nan}, "non-finite"),
    ],
)
def test_refusals_name_the_cause(tmp_path, written, cause):
    with pytest.raises(InputError, match=rf"a\.sigmf-meta: .*{cause}"):
        load_recording(write(tmp_path / "a", **written))


METADATA = {"global": {"core:datatype": "cf32_le", "core:num_channels": 8}, "captures": [capture()]}
COLLECTION = {"collection": {"core:streams": [{"name": "any"}]} | geometry(UPRIGHT)}


@given(content=damaged(json.dumps(METADATA), json.dumps(COLLECTION)))
def test_any_bytes_give_a_recording_or_our_error(tmp_path_factory, content):
    path = write(tmp_path_factory.getbasetemp() / "any")
    if b"collection" in content:
        path = path.with_suffix(".sigmf-collection")
    path.write_bytes(content)
    try:
        recording = load_recording(path)
    except InputError:
        return
    assert np.isfinite(recording.covariance).all()


@pytest.mark.parametrize("form", ["npz", "sigmf"])
def test_a_saved_frame_gives_its_directions_again(tmp_path, form):
    setup = faslab.example_setup({"frame.seed_snapshots": 9})  # square, so its shape says nothing
    frame = emulate_trial(Processor.of(setup), world_model(setup), 0, 0).frame
    paths = save_frame(frame, tmp_path / "frame-1", form, setup.array.frequency_hz, 1e-4)
    [again] = faslab.estimate(*paths, sources=2)
    assert len(paths) == 2
    assert again.uv == pytest.approx(frame.estimate.uv, abs=1e-6)
    if form == "sigmf":
        written = sigmf.fromfile(paths[1])
        written.validate()
        assert written.read_samples() == pytest.approx(frame.snapshots[1].T, rel=1e-6)


def test_fields_where_other_writers_put_them(tmp_path):
    fields = {"core:frequency": FREQUENCY_HZ, "spatial:element_geometry": UPRIGHT.tolist()}
    write(tmp_path / "a", captures=[{"core:sample_start": 0}], fields=fields)
    assert found_uv(tmp_path / "a")[0] == pytest.approx(UV, abs=2e-3)


def test_a_collection_that_the_library_wrote_from_another_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    path = write_collection(tmp_path / "set")
    collection = sigmf.SigMFCollection([f"set/rx{index}.sigmf-meta" for index in range(8)])
    collection.set_collection_field(*geometry(UPRIGHT).popitem())
    collection.tofile(path, overwrite=True)
    assert found_uv(path)[0] == pytest.approx(UV, abs=2e-3)


def test_equal_captures_stay_apart_round_one_for_calibration(tmp_path):
    captures = [capture(start) for start in range(0, 200, 40)]
    captures[2]["spatial:calibration"] = {"caltype": "tone"}
    recording = load_recording(write(tmp_path / "a", captures=captures))
    frames = np.stack(np.hsplit(SAMPLES, 5))[[0, 1, 3, 4]]
    assert recording.covariance == pytest.approx(recorded.covariance(frames), abs=1e-5)
