import json

import numpy as np
import pytest
import tomli_w

import faslab
from calib import load_calibration
from faslab.bench.assembly import world_model
from tests.calib.benches import errors_against_truth, small_setup


@pytest.fixture
def verify(calibrated):
    def verify(values=(), seed=1, **options):
        setup = small_setup({"calibration.file": str(calibrated.path)} | dict(values))
        return faslab.verify(setup, seed=seed, **options)

    return verify


def named(result):
    return [(finding.kind, finding.port) for finding in result.findings]


def shifted(port, x_m, y_m):
    offset_m = world_model(small_setup()).stage_errors[port - 1].offset_m + np.array([x_m, y_m])
    return {"emulator.stages": [{"port": port, "offset": [f"{x} m" for x in offset_m]}]}


def turned(port, angle_deg):
    phase_deg = np.angle(world_model(small_setup()).manifold.gains[port - 1], deg=True) + angle_deg
    return {"emulator.channels": [{"port": port, "phase": f"{phase_deg} deg"}]}


@pytest.mark.parametrize("seed", range(1, 4))
def test_an_unchanged_bench_passes_with_its_reference_put_back_roughly(verify, seed):
    result = verify({"emulator.reference_error": "0.4 deg"}, seed)
    assert (result.passed, result.unchecked) == (True, ())
    assert result.least_shift_m < 1e-3
    assert result.least_phase_deg < 4


@pytest.mark.parametrize(
    ("change", "expected"),
    [
        (shifted(6, 0, 0.0013), ("stage", 6)),
        (turned(2, 10), ("channel", 2)),
        (turned(7, -170), ("channel", 7)),
        ({"emulator.channels": [{"port": 3, "gain_db": -60}]}, ("channel", 3)),
    ],
    ids=str,
)
def test_one_change_is_named_alone(verify, change, expected):
    assert named(verify(change)) == [expected]


def test_a_stuck_stage_and_a_moved_probe_are_named(verify):
    assert 5 in [
        port for _, port in named(verify({"emulator.stages": [{"port": 5, "stuck": True}]}))
    ]
    setup = small_setup()
    probes_m = setup.calibration.probe_places_m(setup.array.region_m)
    probes_m[1, 0] += 0.02
    result = verify({"calibration.probes": [[f"{x} m" for x in place] for place in probes_m]})
    assert [finding.message for finding in result.findings] == ["Probe 2 has moved or is at fault."]


def test_gains_are_refreshed_into_a_new_file(verify, calibrated, tmp_path):
    changed, new = {"emulator.phase_error": "20 deg"}, tmp_path / "new.json"
    before = calibrated.path.read_bytes()
    result = verify(changed, refresh=new)
    assert (result.passed, result.refreshed) == (False, new)
    assert errors_against_truth(load_calibration(new), small_setup(changed))[1] < 0.015
    assert verify(changed | {"calibration.file": str(new)}, seed=2).passed
    assert calibrated.path.read_bytes() == before
    with pytest.raises(faslab.InputError, match="Name a new file"):
        verify(refresh=calibrated.path)


def test_gains_are_not_refreshed_over_a_shifted_stage(verify, tmp_path):
    assert verify(shifted(5, 0.002, 0), refresh=tmp_path / "new.json").refreshed is None
    assert not (tmp_path / "new.json").exists()


def test_a_file_without_a_baseline_finds_one_in_its_folder_or_says_what_it_missed(verify, folder):
    document = json.loads((folder / "calibration.json").read_text()) | {"baseline": None}
    inside, outside = folder / "calibration.json", folder.parent / "moved.json"
    for path in (inside, outside):
        path.write_text(json.dumps(document))
    assert named(verify(shifted(5, 0.002, 0) | {"calibration.file": str(inside)})) == [("stage", 5)]
    assert "stages cannot be checked" in verify({"calibration.file": str(outside)}).unchecked[0]


def test_another_setups_layouts_are_refused(verify):
    with pytest.raises(faslab.InputError, match="calibration's own layouts"):
        verify({"array.region": ["5 lambda", "5 lambda"]})


def test_the_command_exits_with_its_verdict(cli, calibrated, tmp_path):
    setup = tmp_path / "setup.toml"
    setup.write_text(tomli_w.dumps(small_setup().document), encoding="utf-8")
    assert cli("verify", setup).status == 2
    command = "verify", setup, "--calibration", calibrated.path
    assert "The calibration holds." in cli(*command).stdout
    outcome = cli(*command, "--set", "emulator.stage_offset=0.045 lambda", "--json")
    document = json.loads(outcome.stdout)
    assert (outcome.status, document["passed"]) == (1, False)
    assert {finding["kind"] for finding in document["findings"]} == {"stage"}
