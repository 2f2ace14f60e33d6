"""Whatever a user would naturally pass is taken, and anything else is refused by name."""

import inspect
import tomllib

import numpy as np
import pytest
import skrf

import fas
import faslab
from tests.paper import UPA_M, UV

FREQUENCY_HZ = 3.5e9
MANIFOLD = fas.Manifold(FREQUENCY_HZ)


@pytest.fixture
def snapshots(rng):
    draws = rng.normal(size=(18, 200, 2)) @ (1, 1j) / np.sqrt(2)
    return 10 * MANIFOLD.at(UPA_M).steering(UV) @ draws[:2] + draws[2:]


def test_a_setup_may_be_a_path_or_a_mapping(setup_file):
    tables = tomllib.loads(setup_file.read_text(encoding="utf-8"))
    dotted = {f"array.{key}": value for key, value in tables["array"].items()}
    dotted |= {key: table for key, table in tables.items() if key != "array"}
    wanted = faslab.design(faslab.load_setup(setup_file)).layout_m
    for setup in (setup_file, str(setup_file), tables, dotted):
        np.testing.assert_array_equal(faslab.design(setup).layout_m, wanted)


def takes_a_setup(name):
    thing = getattr(faslab, name)
    return inspect.isfunction(thing) and "setup" in inspect.signature(thing).parameters


@pytest.mark.parametrize("name", [n for n in faslab.__all__ if takes_a_setup(n)])
def test_every_function_reads_a_path_and_refuses_a_number(name, tmp_path):
    function = getattr(faslab, name)
    others = {"study": faslab.SweepStudy(), "folder": tmp_path, "path": "x", "duration_s": 1.0}
    others = {k: v for k, v in others.items() if k in inspect.signature(function).parameters}
    with (
        pytest.raises(faslab.InputError, match=r"absent\.toml"),
        function(setup=tmp_path / "absent.toml", **others),
    ):
        pass
    with pytest.raises(TypeError, match=rf"{name}\(\): setup must be a Setup, a path.* not 42"):
        function(setup=42, **others)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: faslab.run("a.toml", "20"), "trials must be a whole number, not '20'"),
        (lambda: faslab.run("a.toml", 2.5), "trials must be a whole number, not 2.5"),
        (lambda: faslab.run("a.toml", progress=True), "progress must be a function"),
        (lambda: faslab.run("a.toml", calibration={}), "must be a path or None, not a dict"),
        (lambda: faslab.calibrate("a.toml", "a", force="no"), "force must be True or False"),
        (lambda: faslab.track("a.toml", "20 s"), "duration_s must be a number, not '20 s'"),
        (lambda: faslab.run_study("a.toml", faslab.SweepStudy()), "study must be a Study"),
        (lambda: faslab.RobustnessStudy(faults="offset"), "faults must be a list"),
        (lambda: faslab.RobustnessStudy(sizes=["1 mm"]), "each is a number"),
        (lambda: faslab.estimate(UPA_M, sources=1), r"a Recording or a path, not an array of"),
        (lambda: faslab.find_directions([[1], [1, 2]], UPA_M, 1e9), "snapshots must be an array"),
        (lambda: faslab.find_directions([[1]], [[1j, 0]], 1e9), "array of real numbers"),
        (lambda: fas.estimate(UPA_M, sources=1), "looks must be a Look"),
    ],
)
def test_a_wrong_type_is_named(call, message):
    with pytest.raises(faslab.InputError, match=message):
        call()


def test_lists_do_for_arrays_and_arrays_for_lists():
    standby_m = fas.standby_layout(3, 2, 0.04, seed_origin_m=(0, 0), region_m=(1, 1))
    target_m = [*standby_m[:9].tolist(), [1, 0], [0, 1]]
    constraints = fas.Constraints(standby_m.tolist(), 9, [1, 1], 0.02)
    plan = fas.plan_move(constraints, target_m, fas.MotionProfile(0.2, 1))
    np.testing.assert_allclose(plan.target_m, target_m)
    assert fas.certify(constraints, target_m) == fas.certify(constraints, np.array(target_m))
    assert fas.Look(MANIFOLD.at([[0, 0], [1, 0]]), [[1, 0], [0, 1]]).frames.shape == (1, 2, 2)
    assert faslab.RobustnessStudy(sizes=np.array([1e-3, 2e-3])).sizes == [1e-3, 2e-3]


def test_one_call_finds_directions(snapshots):
    for samples in (snapshots, snapshots.T.tolist()):
        found = faslab.find_directions(samples, UPA_M.tolist(), FREQUENCY_HZ)
        assert len(found.uv) == 2
        assert fas.score(found.uv, UV).great_circle_deg.max() < 0.2
    with pytest.raises(faslab.InputError, match="2 frames"):
        faslab.find_directions([snapshots, snapshots], UPA_M, FREQUENCY_HZ)


def test_a_network_does_what_its_touchstone_file_does(snapshots, rng, tmp_path):
    s = 0.02 * rng.normal(size=(16, 16, 2)) @ (1, 1j)
    network = skrf.Network(f=[3.4, 3.5, 3.6], f_unit="GHz", s=[s + s.T] * 3, z0=75, name="array")
    network.write_touchstone(tmp_path / "array.s16p")

    def found_uv(coupling):
        return faslab.find_directions(
            snapshots, UPA_M, FREQUENCY_HZ, sources=2, coupling=coupling, echoes=False
        ).uv

    np.testing.assert_allclose(found_uv(network), found_uv(tmp_path / "array.s16p"), atol=1e-7)
    assert np.abs(found_uv(network) - found_uv(None)).max() > 1e-4
    with pytest.raises(faslab.InputError, match=r"the network array.*1 ports"):
        found_uv(network.s11)
