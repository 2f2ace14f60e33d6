import subprocess
import sys
import time

import faslab
from calib import load_calibration
from tests.calib.benches import errors_against_truth, small_setup
from tests.served import running


def finished_readings(folder):
    return {
        (path.name, line)
        for path in folder.glob("readings/*.jsonl")
        for line in path.read_bytes().split(b"\n")[:-1]
    }


def kill_after(readings, setup_file, folder):
    command = sys.executable, "-m", "faslab", "calibrate", setup_file, "--out", folder, "--resume"
    with subprocess.Popen(command, stderr=subprocess.PIPE, text=True) as process:
        while len(finished_readings(folder)) < readings:
            assert process.poll() is None, process.stderr.read()
            time.sleep(0.05)
        process.kill()


def test_a_killed_calibration_keeps_every_reading_and_finds_the_same_bench(cli, tmp_path, rng):
    setup = small_setup({"calibration.layouts": 6, "calibration.reference_range": "4 m"})
    setup_file, folder = tmp_path / "served.toml", tmp_path / "cal"
    how, kept = faslab.ServeSettings(speed_up=20, tcp=True), set()
    with faslab.serve(setup, how) as served, running(served):
        served.save(setup_file)
        for readings in rng.integers(5, 25), rng.integers(100, 300):  # at a standard, in a layout
            kill_after(readings, setup_file, folder)
            assert kept < (kept := finished_readings(folder))
            assert "--resume" in cli("fit", folder).stderr
        document = cli("calibrate", setup_file, "--out", folder, "--resume", "--json").json
        check = cli("verify", setup_file, "--calibration", document["calibration"], "--json").json

    assert (check["passed"], check["unchecked"]) == (True, [])
    assert kept < finished_readings(folder)
    assert not document["quality"]["flags"]
    calibration = load_calibration(document["calibration"])
    position_error, mixing_error = errors_against_truth(calibration, setup)
    assert position_error < 0.008
    assert mixing_error < 0.01
    runs = calibration.provenance["measured"]["runs"]
    assert len(runs) == 3
    assert runs[0]["instruments"]["vna"]["identity"] != "emulated"
