"""Samples as radios' own tools save them: bare, as WAV, a file a channel, and under any name."""

import io
import json
import tracemalloc
import wave
from contextlib import suppress

import h5py
import numpy as np
import pytest
from hypothesis import given
from scipy.io import savemat, wavfile

from faslab import InputError, load_recording
from tests import captured
from tests.captured import FREQUENCY_HZ, OTHER_UV, RING, UV, WAVELENGTH_M
from tests.damage import damaged
from tests.recorded import found_uv

SOUND = captured.sound(np.random.default_rng(0), length=600) / 60
FLAWED = (SOUND + 0.05 * SOUND.conj() + 0.1) * (np.arange(600) >= 60)
TUNED = ("--frequency", f"{FREQUENCY_HZ} Hz")


def parts(samples):
    """(T, 2N): each channel's I and then its Q."""
    return np.ascontiguousarray(np.atleast_2d(samples).T).view(float)


def counts(samples, bits=16):
    return np.round(parts(samples) * 2 ** (bits - 1)).astype(int)


def each_channel(suffix, write):
    def write_all(folder, samples):
        for number, row in enumerate(samples):
            write(folder / f"ch{number}{suffix}", row)
        return sorted(folder.glob("ch*"))

    return write_all


def one_file(name, write):
    def write_one(folder, samples):
        write(folder / name, samples)
        return [folder / name]

    return write_one


def write_wav_24(path, samples):
    with wave.open(str(path), "wb") as file:
        file.setparams((2 * len(samples), 3, 48_000, 0, "NONE", ""))
        stored = counts(samples, 24).astype("<i4")[..., None].view("u1")[..., :3]
        file.writeframes(stored.tobytes())


def write_hdf5(path, samples):
    with h5py.File(path, "w") as file:
        file["run/iq"] = samples


def write_sigmf(path, samples, captures=({},), fields=None):
    parts(samples).astype("<f4").tofile(path.with_suffix(".sigmf-data"))
    whole = {"core:datatype": "cf32_le", "core:version": "1.2.0"}
    whole["core:num_channels"] = len(np.atleast_2d(samples))
    captures = [{"core:sample_start": 0, "core:frequency": FREQUENCY_HZ} | c for c in captures]
    metadata = {"global": whole | (fields or {}), "captures": captures, "annotations": []}
    path.write_text(json.dumps(metadata))


FORMS = {
    "GNU Radio's file sinks": each_channel(".cfile", lambda p, x: x.astype("c8").tofile(p)),
    "rtl_sdr": each_channel(".cu8", lambda p, x: (counts(x, 8) + 128).astype("u1").tofile(p)),
    "an npy each": each_channel(".npy", np.save),
    "a WAV each": each_channel(".wav", lambda p, x: wavfile.write(p, 8000, counts(x).astype("i2"))),
    "interleaved": one_file("all.sc16", lambda p, x: counts(x).astype("<i2").tofile(p)),
    "float WAV": one_file("all.WAV", lambda p, x: wavfile.write(p, 8000, parts(x).astype("f4"))),
    "24-bit WAV": one_file("all.wav", write_wav_24),
    "SigMF": one_file("all.sigmf-meta", write_sigmf),
    "another name": one_file("all.npz", lambda p, x: np.savez(p, iq=x)),
    "MATLAB": one_file("all.mat", lambda p, x: savemat(p, {"rx": x.T, "gain": 3.0})),
    "a struct": one_file("all.mat", lambda p, x: savemat(p, {"rec": {"radio": {"iq": x}}})),
    "a variable each": one_file(
        "all.mat", lambda p, x: savemat(p, {f"ch{8 + n}": row for n, row in enumerate(x)})
    ),
    "HDF5": one_file("all.h5", write_hdf5),
}


@pytest.fixture
def estimate(cli, tmp_path):
    (tmp_path / "ports.csv").write_text(captured.positions_table())
    return lambda *words: cli("estimate", *words, "--positions", tmp_path / "ports.csv", "--json")


@pytest.mark.parametrize("form", FORMS)
def test_every_form_is_read_and_treated_alike(form, estimate, tmp_path):
    outcome = estimate(*FORMS[form](tmp_path, FLAWED), *TUNED)
    assert len(outcome.json["frames"][0]["sources"]) == 1
    assert found_uv(outcome)[0] == pytest.approx(UV, abs=0.005)
    for flaw in ("10% of the samples are squelched", "an IQ image", "a DC offset"):
        assert flaw in outcome.stderr


@pytest.mark.parametrize("form", ["GNU Radio's file sinks", "a WAV each", "a variable each"])
def test_streams_of_unequal_length_are_cut_to_the_shortest(form, estimate, tmp_path):
    rows = [row[: 600 - 21 * (number == 3)] for number, row in enumerate(SOUND)]
    outcome = estimate(*FORMS[form](tmp_path, rows), *TUNED)
    assert found_uv(outcome)[0] == pytest.approx(UV, abs=0.005)
    assert "the first 579 of each" in outcome.stderr


def test_a_collection_of_unequal_streams_is_cut_to_the_shortest(estimate, tmp_path):
    for number, row in enumerate(SOUND):
        write_sigmf(tmp_path / f"ch{number}.sigmf-meta", row[: 600 - 21 * (number == 3)])
    streams = [{"name": f"ch{number}"} for number in range(6)]
    path = tmp_path / "all.sigmf-collection"
    path.write_text(json.dumps({"collection": {"core:version": "1.2.0", "core:streams": streams}}))
    assert found_uv(outcome := estimate(path))[0] == pytest.approx(UV, abs=0.005)
    assert "the first 579 of each" in outcome.stderr


def test_a_struct_brings_its_own_frequency_and_positions(cli, tmp_path):
    other = captured.sound(np.random.default_rng(1), uv=OTHER_UV)
    fields = {"a": SOUND, "b": other, "Fc": FREQUENCY_HZ, "positions_m": RING * WAVELENGTH_M}
    savemat(path := tmp_path / "all.mat", {"rec": fields})
    assert "'rec.a', 'rec.b'; give --variable" in cli("estimate", path).stderr
    outcome = cli("estimate", path, "--variable=rec.b", "--json")
    assert found_uv(outcome)[0] == pytest.approx(OTHER_UV, abs=0.005)


def test_each_capture_has_its_own_header_and_tuning(estimate, tmp_path, rng):
    shares = [1, 0.8, 0.8, 1.1]
    blocks = (captured.sound(rng, RING * share, length=500) for share in shares)
    (tmp_path / "packets.bin").write_bytes(
        b"".join(bytes(range(20)) + parts(block).astype("<f4").tobytes() for block in blocks)
    )
    captures = [
        {"core:sample_start": 500 * n, "core:frequency": share * FREQUENCY_HZ}
        | {"core:header_bytes": 20}
        for n, share in enumerate(shares)
    ]
    write_sigmf(tmp_path / "a.sigmf-meta", SOUND, captures, {"core:dataset": "packets.bin"})
    outcome = estimate(tmp_path / "a.sigmf-meta")
    assert found_uv(outcome) == pytest.approx(np.tile(UV, (4, 1)), abs=0.008)
    tunings_hz = [frame["frequency_hz"] for frame in outcome.json["frames"]]
    assert tunings_hz == pytest.approx(np.multiply(shares, FREQUENCY_HZ))


@pytest.mark.parametrize("band", ["-9..-6 MHz", "859 MHz to 862 MHz", "-9MHz:-6MHz"])
def test_a_band_may_be_written_in_many_ways(band, estimate, tmp_path):
    samples = 10 * SOUND + 0.5 * captured.spread(captured.tone(-0.3, 600), 0.03, uv=OTHER_UV)
    files = FORMS["GNU Radio's file sinks"](tmp_path, samples)
    outcome = estimate(*files, *TUNED, f"--band={band}", "--sample-rate=26.04 MS/s")
    assert found_uv(outcome)[0] == pytest.approx(OTHER_UV, abs=0.005)


@pytest.mark.filterwarnings("ignore::faslab.RecordingWarning")
def test_a_capture_ten_times_as_long_takes_no_more_memory(tmp_path):
    (tmp_path / "ports.csv").write_text(captured.positions_table())
    options = {"frequency_hz": FREQUENCY_HZ, "sample_rate_hz": 1e6}
    peaks_bytes = []
    for repeats in (80, 800):
        files = FORMS["float WAV"](tmp_path, np.tile(FLAWED, repeats))
        tracemalloc.start()
        load_recording(files, positions=tmp_path / "ports.csv", **options)
        peaks_bytes.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks_bytes[1] < 1.2 * peaks_bytes[0]


def wav_content():
    wavfile.write(file := io.BytesIO(), 8000, counts(SOUND[:, :4]).astype("i2"))
    return file.getvalue()


@pytest.mark.filterwarnings("ignore::faslab.RecordingWarning")
@given(damaged(wav_content()))
def test_any_bytes_give_a_recording_or_our_error(tmp_path_factory, content):
    folder = tmp_path_factory.getbasetemp()
    (folder / "any.wav").write_bytes(content)
    (folder / "ring.csv").write_text(captured.positions_table())
    with suppress(InputError):
        found = load_recording(folder / "any.wav", positions=folder / "ring.csv", frequency_hz=9e8)
        assert np.isfinite(found.covariance).all()
