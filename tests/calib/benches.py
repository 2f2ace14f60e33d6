"""A small faulty bench, and how far a calibration of it is from the emulator's truth."""

import numpy as np

import fas
import faslab
from faslab.assembly import world_model

SMALL = {
    "array.seed_side": 2,
    "array.free_ports": 3,
    "array.region": ["6 lambda", "6 lambda"],
    "array.min_spacing": "0.45 lambda",
    "emulator.preset": "realistic",
    "calibration.layouts": 8,
}


def small_setup(values=None):
    return faslab.example_setup(SMALL | (values or {}))


def errors_against_truth(calibration, setup):
    """In a layout never measured: the worst position error in wavelengths, and that of G C."""
    world, wavelength_m = world_model(setup), setup.array.wavelength_m
    layout_m = world.standby_m.copy()
    layout_m[4:] = wavelength_m * np.array([[1.3, 5.1], [5.2, 4.4], [4.6, 3.9]])
    true_m = layout_m.copy()
    for row, error in world.stage_errors.items():
        lag_m = error.backlash_m / 2 * np.sign(layout_m[row] - world.standby_m[row])
        true_m[row] += error.systematic_m(layout_m[row]) - lag_m
    believed = calibration.manifold().at(layout_m)
    true = world.manifold.at(true_m).mix(np.eye(7))
    scale = np.vdot(believed.mixing, true) / np.vdot(believed.mixing, believed.mixing)
    position_error = np.abs(believed.positions_m - true_m).max() / wavelength_m
    return position_error, np.abs(scale * believed.mixing - true).max()


def rmse_deg(frames, truth_uv):
    """Of the `frames` that a command prints."""
    found = [[[source["u"], source["v"]] for source in frame["sources"]] for frame in frames]
    return np.sqrt(np.mean([fas.score(uv, truth_uv).error_deg ** 2 for uv in found]))
