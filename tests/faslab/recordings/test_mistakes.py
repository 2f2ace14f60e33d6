"""What people get wrong when they hand a direction finder their data."""

import numpy as np
import pytest
from hypothesis import given

import fas
from faslab.recordings.positions import read_positions
from tests import recorded
from tests.damage import damaged
from tests.recorded import POSITIONS_M, UV, WAVELENGTH_M, found_uv

X = recorded.snapshots()
FRAMES = np.stack([X, recorded.snapshots(seed=1)])
COUNTS = np.round(np.stack([X.real, X.imag], axis=-1) * 8000).clip(-32768, 32767).astype(np.int16)
GRID_M = WAVELENGTH_M * np.indices((4, 4)).reshape(2, -1).T


def with_z(z_m):
    return np.column_stack([POSITIONS_M, np.broadcast_to(z_m, 8)])


@pytest.fixture
def estimate(cli, tmp_path):
    def estimate(*options, **changes):
        np.savez(tmp_path / "rec.npz", **recorded.arrays(**changes))
        return cli("estimate", tmp_path / "rec.npz", "--sources=1", "--json", *options)

    return estimate


HARMLESS = {
    "transposed": ((), {"snapshots": X.T}),
    "transposed frames": ((), {"snapshots": FRAMES.mT}),
    "frames last": (("--axes=NTF",), {"snapshots": np.moveaxis(FRAMES, 0, 2)}),
    "covariances last": (
        (),
        {"snapshots": None, "covariance": recorded.covariance(FRAMES).T.conj()},
    ),
    "opposite sign": (("--conjugate",), {"snapshots": X.conj()}),
    "microvolts": ((), {"snapshots": X * 1e-6}),
    "picovolts in single precision": ((), {"snapshots": (X * 1e-25).astype(np.complex64)}),
    "large counts": ((), {"snapshots": (X * 2**31).astype(np.complex64)}),
    "integer I and Q": ((), {"snapshots": COUNTS}),
    "records of I and Q": ((), {"snapshots": COUNTS.view([("I", "i2"), ("Q", "i2")])[..., 0]}),
    "I and Q, with a version": ((), {"snapshots": COUNTS, "format_version": 1}),
    "transposed, with a version": ((), {"snapshots": X.T, "format_version": 1}),
    "as many covariances as channels, last": (
        (),
        {"snapshots": None, "covariance": np.dstack([recorded.covariance(X)] * 8)},
    ),
    "flat, on a mast": ((), {"positions_m": with_z(12.0)}),
    "flat, as surveyed": ((), {"positions_m": with_z(1e-4 * (-1) ** np.arange(8))}),
    "positions in columns": ((), {"positions_m": with_z(0).T}),
    "far from the origin": ((), {"positions_m": POSITIONS_M + np.array([4e5, 5e6])}),
    "frequency put right": (("--frequency=3.5GHz",), {"frequency_hz": 3.5}),
}


@pytest.mark.parametrize("form", HARMLESS)
def test_forms_that_give_the_clean_result(estimate, form):
    options, changes = HARMLESS[form]
    clean, outcome = estimate(), estimate(*options, **changes)
    assert found_uv(clean)[0] == pytest.approx(UV, abs=2e-3)
    assert found_uv(outcome)[0] == pytest.approx(found_uv(clean)[0], abs=1e-5)
    assert outcome.stderr == ""


REFUSED = {
    "square": ({"snapshots": X[:, :8]}, "--axes NT or --axes TN"),
    "channels first of three": ({"snapshots": np.moveaxis(FRAMES, 0, 2)}, "--axes NTF"),
    "snapshots as covariance": ({"snapshots": None, "covariance": X[:, :8]}, "name them snapshots"),
    "real samples": ({"snapshots": X.real}, "snapshots are real"),
    "offset binary": ({"snapshots": COUNTS.view(np.uint16)}, "mid-scale"),
    "a channel short": ({"snapshots": X[:7]}, "8 positions"),
    "a position short": ({"positions_m": POSITIONS_M[:7]}, "7 positions"),
    "not flat": ({"positions_m": with_z(0.01 * (-1) ** np.arange(8))}, "not flat"),
    "millimetres": ({"positions_m": POSITIONS_M * 1e3}, "metres, not mm"),
    "gigahertz": ({"frequency_hz": 3.5}, "not GHz"),
    "megahertz": ({"frequency_hz": 3500}, "not GHz or MHz"),
    "too many ports": ({"positions_m": np.zeros((5000, 2))}, "limit of 1,024"),
    "NaN": ({"snapshots": np.where(np.eye(8, 200), np.nan, X)}, "non-finite"),
    "bytes of another type": ({"snapshots": 1e-160 * X}, "type and byte order"),
    "silence": ({"snapshots": 0 * X}, "silent"),
    "misnamed": ({"positions_m": None, "positions_mm": POSITIONS_M}, "'positions_mm'"),
}


@pytest.mark.parametrize("form", REFUSED)
def test_forms_that_are_refused_by_name(estimate, form):
    changes, cause = REFUSED[form]
    outcome = estimate(**changes)
    assert (outcome.status, outcome.stdout) == (2, "")
    assert cause in outcome.stderr
    assert outcome.stderr.count("rec.npz") == 1


@pytest.mark.parametrize(("axes", "square"), [("NT", X[:, :8]), ("tn", X[:, :8].T)])
def test_square_snapshots_are_read_as_told(estimate, axes, square):
    assert found_uv(estimate("--axes", axes, snapshots=square))[0] == pytest.approx(UV, abs=0.02)


def test_a_covariance_given_as_snapshots_is_read_as_one(estimate):
    outcome = estimate(snapshots=recorded.covariance(X), n_snapshots=200)
    assert found_uv(outcome) == pytest.approx(found_uv(estimate()))
    assert "read as a covariance" in outcome.json["warnings"][0]


def test_the_opposite_sign_turns_the_azimuth_half_round(estimate):
    assert found_uv(estimate(snapshots=X.conj())) == pytest.approx(-found_uv(estimate()))


def test_channels_in_another_order_are_suspected(estimate):
    shuffled = recorded.snapshots(positions_m=GRID_M / 2)[np.random.default_rng(1).permutation(16)]
    outcome = estimate(positions_m=GRID_M / 2, snapshots=shuffled)
    assert "order of the positions" in outcome.stderr


def test_a_scrambled_wave_does_not_pass_for_several_coherent_sources(estimate):
    scrambled = X[[3, 0, 6, 1, 7, 2, 5, 4]]
    outcome = estimate("--sources=auto", snapshots=scrambled)
    assert "misfit" in [doubt["kind"] for doubt in outcome.json["frames"][0]["doubts"]]
    assert "channels out of order" in outcome.stderr
    outcome = estimate("--sources=auto", "--no-echoes", snapshots=scrambled)
    assert len(outcome.json["frames"][0]["sources"]) == 1
    assert "channels out of order" in outcome.stderr


def test_offset_binary_counts_do_not_pass_for_a_source_at_broadside(estimate):
    assert "mid-scale count" in estimate(snapshots=20 * X + 127.5 * (1 + 1j)).json["warnings"][0]
    assert estimate(snapshots=recorded.snapshots(uv=(0, 0))).stderr == ""


def test_time_first_and_frames_last_is_suspected(estimate):
    assert "--axes TNF" in estimate(snapshots=FRAMES.T).json["warnings"][0]
    outcome = estimate("--axes=TNF", snapshots=FRAMES.T)
    assert (len(outcome.json["frames"]), outcome.stderr) == (2, "")


def test_centimetres_are_suspected(estimate):
    assert "positions are in metres" in estimate(positions_m=POSITIONS_M * 10).stderr


def test_a_grid_with_grating_lobes_says_that_it_cannot_tell(estimate):
    outcome = estimate(positions_m=GRID_M, snapshots=recorded.snapshots(positions_m=GRID_M))
    assert "ambiguous" in [doubt["kind"] for doubt in outcome.json["frames"][0]["doubts"]]
    assert "grating lobe" in outcome.stderr


def test_a_table_is_put_in_the_order_of_its_port_numbers(estimate, tmp_path):
    rows = [f"{n};{x:.4f};{y:.4f};1,5" for n, (x, y) in enumerate(POSITIONS_M / WAVELENGTH_M)]
    table = tmp_path / "ports.csv"
    text = "\n".join(["Channel;X (λ);Y (λ);Z (m)", *rows[::-1]]).replace(".", ",")
    table.write_text(text, encoding="utf-16")
    outcome = estimate("--positions", table, positions_m=None)
    assert found_uv(outcome) == pytest.approx(found_uv(estimate()))
    table.write_text(text.replace("\n3;", "\n4;"), encoding="utf-16")
    assert "line 6: channel 4 is listed twice" in estimate("--positions", table).stderr


@pytest.mark.parametrize(
    ("titles", "labels", "order", "remark"),
    [
        ("Port No.", "{n}", -1, ""),
        ("ch", "CH{n}", -1, ""),
        ("Port,Channel", "1,{n}.0", -1, ""),
        ("Element", "{name}", 1, ""),
        ("Antenna", "{n}", 1, ""),
        ("Antenna", "{falling}", 1, "call it channel"),
    ],
)
def test_rows_are_ordered_only_by_channel_numbers(
    estimate, tmp_path, titles, labels, order, remark
):
    rows = [
        labels.format(n=n + 5, name="NSEWnsew"[n], falling=9 - n) + f",{x},{y}"
        for n, (x, y) in enumerate(POSITIONS_M)
    ]
    (tmp_path / "ports.csv").write_text("\n".join([f"{titles},x_m,y_m", *rows[::order]]))
    outcome = estimate("--positions", tmp_path / "ports.csv", positions_m=None)
    assert found_uv(outcome)[0] == pytest.approx(UV, abs=2e-3)
    assert remark in outcome.stderr if remark else not outcome.stderr


@pytest.mark.filterwarnings("ignore::faslab.RecordingWarning")
@given(content=damaged("Port No.,id,x (mm),y_mm,z_m\nCH2,7,0.5,1e1,\nCH1,8,-3,4,\n"))
def test_any_bytes_give_positions_or_our_error(tmp_path_factory, content):
    path = tmp_path_factory.getbasetemp() / "any.csv"
    path.write_bytes(content)
    try:
        positions_m = read_positions(path, WAVELENGTH_M)
    except fas.InputError:
        return
    assert np.isfinite(positions_m).all()


@pytest.mark.parametrize(
    ("facing", "heading_deg", "uv", "bearing_deg", "elevation_deg"),
    [
        ("up", 0, (0.5, 0), 90, 60),
        ("up", 30, (0, -0.5), 210, 60),
        ("level", 90, (0.5, 0), 60, 0),
        ("level", 90, (0, 0.5), 90, 30),
        ("down", 0, (0.5, 0), 270, -60),
    ],
)
def test_compass_angles(facing, heading_deg, uv, bearing_deg, elevation_deg):
    angles_deg = fas.compass_from_uv(uv, facing, heading_deg)
    assert angles_deg == pytest.approx((bearing_deg, elevation_deg))
