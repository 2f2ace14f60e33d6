import json

import numpy as np
import pytest
import tomli_w

from tests.calib.benches import small_setup


@pytest.mark.parametrize("grade", ["good", "poor"])
def test_commands_warn_of_a_poor_calibration(cli, folder, grade):
    file, setup, recording = (folder / name for name in ("calibration.json", "a.toml", "a.npz"))
    document = json.loads(file.read_bytes())
    document["quality"]["grade"] = grade
    file.write_text(json.dumps(document), encoding="utf-8")
    setup.write_text(tomli_w.dumps(small_setup().document), encoding="utf-8")
    seed_m = small_setup().constraints().seed_m
    covariance = 1 + np.eye(len(seed_m), dtype=complex)
    np.savez(recording, positions_m=seed_m, frequency_hz=3.5e9, covariance=covariance)

    for command in (("design", setup), ("estimate", recording, "--sources", 1)):
        outcome = cli(*command, "--calibration", file)
        assert outcome.status == 0
        assert ("graded poor" in outcome.stderr) == (grade == "poor")
