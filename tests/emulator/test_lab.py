"""The flaws of a lab's bench, as the VNA and the receiver each see them."""

from dataclasses import replace

import numpy as np
import pytest

import faslab
from emulator import Wall, World
from emulator.rf.dipoles import Dipoles
from emulator.rf.measurement import RfModel
from fas.directions.angles import unit_vectors
from faslab.bench.assembly import world_model

CARRIER_HZ = np.array([3.5e9])
NO_PROBES = np.zeros((0, 3))


def lab(values=()):
    return world_model(faslab.example_setup({"emulator.preset": "lab"} | dict(values)))


def test_a_distant_probe_and_a_source_in_its_place_are_received_alike(rng):
    room = {"scene.walls": [{"y": "-40 m", "reflection_db": -6}], "emulator.probe_echo_db": "none"}
    quiet = {"emulator.gain_error_db": 0, "emulator.phase_error": "0 deg"}
    # Along x, the pattern that the receiver leaves out is the same for the echo as for the source.
    model = lab(
        room | quiet | {"emulator.reference_error": "0 deg", "emulator.pattern_ripple": 0.1}
    )
    uv, range_m = np.array([0.5, 0.0]), 3000.0
    place_m = range_m * unit_vectors(uv) + np.append(model.centre_m, 0)
    world = World(replace(model, rf=RfModel(model.rf.dipoles, place_m[None])), rng)
    world.set_reference(np.append(uv, 1 / range_m))
    ratios = world.sweep(CARRIER_HZ, range(17))[0, :16, 16]
    ratios /= world.transmitting.steering(world.aperture(16), 0.0)[:, 0]
    assert np.abs(ratios / ratios.mean() - 1).max() < 0.01


def test_a_backplane_acts_as_a_perfect_wall_does():
    wavelength_m = 299_792_458 / CARRIER_HZ[0]
    ports_m = wavelength_m * np.array([[0.0, 0.0], [0.0, 0.7]])  # end to end, so x is like z
    models = (
        Dipoles(3.5e9, backplane=0.2),
        Dipoles(3.5e9, walls=(Wall("x", 0.2 * wavelength_m, -1),)),
    )
    backed, walled = (
        np.linalg.inv(np.eye(2) - model.scattering(ports_m, NO_PROBES, CARRIER_HZ)[0])
        for model in models
    )
    assert backed[0, 1] == pytest.approx(walled[0, 1])
    assert backed[0, 0] == pytest.approx(walled[0, 0].real)  # tuned with the backplane in place


def test_the_pullback_of_unlike_dipoles_matches_finite_differences(rng):
    dipoles, layout_m = lab().rf.dipoles, rng.uniform(0, 0.3, (6, 2))
    sensitivity, step_m = rng.normal(size=(6, 6)) + 0j, 1e-8 * rng.normal(size=(6, 2))
    change = dipoles.matrix(layout_m + step_m) - dipoles.matrix(layout_m - step_m)
    predicted = np.sum(dipoles.pullback(layout_m, sensitivity) * step_m)
    assert predicted == pytest.approx(np.vdot(sensitivity, change).real / 2, rel=1e-4)


def test_a_cable_drifts_alike_for_the_vna_and_the_receiver(rng):
    world = World(lab({"emulator.cable_drift": "0.1 deg/s", "emulator.vna_noise_db": "none"}), rng)

    def read():
        return world.sweep(CARRIER_HZ, [0, 1])[0, 0, 1], world.aperture(2).mixing.diagonal().prod()

    before = read()
    world.env.run(until=100)
    by_vna, by_receiver = np.angle(np.divide(read(), before))
    assert by_vna == pytest.approx(by_receiver)
    assert abs(by_vna) > 0.01
