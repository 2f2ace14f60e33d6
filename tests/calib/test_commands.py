import numpy as np
import tomli_w

from tests.calib.benches import small_setup


def test_the_demo_ends_near_the_bound(cli, tmp_path):
    document = cli("demo", "--out", tmp_path, "--trials", 20, "--json").json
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
