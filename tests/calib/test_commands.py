import numpy as np
import tomli_w

from emulator.scene import complex_noise
from tests.calib.benches import rmse_deg, small_setup
from tests.paper import WAVELENGTH_M


def test_the_demo_ends_near_the_bound(cli, tmp_path):
    document = cli("demo", "--out", tmp_path, "--trials", 10, "--json").json
    before, after = document["uncalibrated"], document["calibrated"]
    assert after["rmse_deg"] < 1.5 * after["crb_deg"]
    assert after["rmse_deg"] < before["rmse_deg"] / 3
    assert "calibration takes the RMSE" in (tmp_path / "report.html").read_text(encoding="utf-8")


def test_calibrate_then_design_and_run_on_the_same_bench(cli, tmp_path):
    setup, folder = tmp_path / "setup.toml", tmp_path / "cal"
    setup.write_text(tomli_w.dumps(small_setup().document), encoding="utf-8")
    outcome = cli("calibrate", setup, "--out", folder, "--seed", 5)
    assert "The calibration is good." in outcome.stdout
    assert "readings to take: about" in outcome.stderr
    assert cli("calibrate", setup, "--out", folder).status == 2

    option = "--calibration", folder / "calibration.json"
    layout_m = np.array(cli("design", setup, *option, "--json").json["layout_m"])
    assert not small_setup().constraints().violations(layout_m)
    summary = cli("run", setup, *option, "--trials", 12, "--json").json["summary"]
    assert summary["rmse_deg"] < 1.6 * summary["crb_deg"]


def test_run_estimates_random_position_errors(cli, setup_file):
    shaken = "--set", "actuator.position_error=0.05 lambda"
    summary = cli("run", setup_file, *shaken, "--trials", 30, "--json").json["summary"]
    assert summary["hybrid_crb_deg"] < 0.125
    assert summary["rmse_deg"] < 1.25 * summary["hybrid_crb_deg"]


def test_estimate_does_too_when_it_is_told_of_them(cli, setup_file, tmp_path, rng):
    layout_m = np.array(cli("design", setup_file, "--json").json["layout_m"])
    truth_uv, frames = np.array([[0.18, 0.10], [0.29, 0.17]]), 200
    errors = rng.normal(0, 0.05, (frames, 16, 2)) * (np.arange(16) >= 9)[:, None]
    steering = 10**0.75 * np.exp(2j * np.pi * (layout_m / WAVELENGTH_M + errors) @ truth_uv.T)
    files = {9: tmp_path / "seed.npz", 16: tmp_path / "refine.npz"}
    for ports, path in files.items():
        samples = steering[:, :ports] @ complex_noise((frames, 2, 150), rng)
        samples += complex_noise(samples.shape, rng)
        np.savez(path, positions_m=layout_m[:ports], frequency_hz=3.5e9, snapshots=samples)

    command = "estimate", *files.values(), "--sources", 2, "--range", "far", "--json"
    told = cli(*command, "--position-std", "0.05 lambda").json["frames"]
    assert rmse_deg(told, truth_uv) < 0.13 < rmse_deg(cli(*command).json["frames"], truth_uv)
    reported_deg = np.mean([source["std_deg"] for frame in told for source in frame["sources"]])
    assert 0.85 < reported_deg / rmse_deg(told, truth_uv) < 1.15
