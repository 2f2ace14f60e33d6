import numpy as np
import pytest
import skrf

import emulator
import faslab
from faslab.bench.assembly import world_model

CARRIER_HZ = 3.5e9


def world(**faults):
    setup = faslab.example_setup({f"emulator.{key}": value for key, value in faults.items()})
    return emulator.World(world_model(setup), np.random.default_rng(0))


def test_a_switch_path_is_a_two_port_in_cascade_with_its_antenna():
    cabled, bare = world(coupling=1.0, switch_paths=1.0), world(coupling=1.0)
    every, paths = range(cabled.channels), cabled.model.rf.paths
    network = skrf.Network(f=[CARRIER_HZ], f_unit="Hz", s=bare.sweep(CARRIER_HZ, every))
    for n in every:
        through = paths.transmission[0, n] * np.exp(-2j * np.pi * CARRIER_HZ * paths.delay_s[0, n])
        s = [[[paths.antenna_match[0, n], through], [through, paths.vna_match[0, n]]]]
        network = skrf.network.connect(network, n, skrf.Network(f=network.f, f_unit="Hz", s=s), 0)
    np.testing.assert_allclose(cabled.sweep(CARRIER_HZ, every), network.s, atol=1e-9)


def test_a_probe_is_heard_as_friis_says():
    bench = world()
    overhead_m = bench.model.rf.probes_m[0] - np.append(bench.layout_m[0], 0)
    range_m, along = np.linalg.norm(overhead_m), overhead_m[1] / np.linalg.norm(overhead_m)
    gain = 1.64 * np.cos(np.pi / 2 * along) ** 2 / (1 - along**2)
    friis = gain * bench.model.manifold.wavelength_m / (4 * np.pi * range_m)
    assert abs(bench.sweep(CARRIER_HZ, [0, 16])[0, 1, 0]) == pytest.approx(friis, rel=0.05)


def test_parked_ports_scatter_only_if_terminated():
    disabled, terminated = world(coupling=1.0), world(coupling=1.0, parked="terminated")
    assert disabled.aperture(9).mixing.shape == (9, 9)
    assert terminated.aperture(9).mixing.shape == (9, 16)
    change = disabled.sweep(CARRIER_HZ, range(9)) - terminated.sweep(CARRIER_HZ, range(9))
    assert np.abs(change).max() > 0.01


def test_the_faults_follow_the_tables_seed_and_given_values_win():
    first, again, other = (world(preset="realistic", seed=seed) for seed in (1, 1, 2))
    np.testing.assert_array_equal(first.layout_m, again.layout_m)
    assert not np.allclose(first.layout_m, other.layout_m)
    given = world(preset="realistic", seed=1, stages=[{"port": 10, "offset": ["1 mm", "-2 mm"]}])
    np.testing.assert_allclose(given.model.stage_errors[9].offset_m, [1e-3, -2e-3])
    np.testing.assert_array_equal(given.layout_m[10:], first.layout_m[10:])


def test_a_fault_on_a_port_without_a_stage_is_refused():
    with pytest.raises(faslab.InputError, match="port 3 is not one of 10 to 16"):
        world(stages=[{"port": 3}])
