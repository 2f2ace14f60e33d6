"""A small faulty bench, and how far a calibration of it is from the emulator's truth."""

import numpy as np

import fas
import faslab
from faslab.bench.assembly import world_model

SMALL = {
    "array.seed_side": 2,
    "array.free_ports": 3,
    "array.region": ["6 lambda", "6 lambda"],
    "array.min_spacing": "0.45 lambda",
    "emulator.preset": "realistic",
    "calibration.layouts": 8,
    "calibration.span": 0.04,
    "calibration.probe_uncertainty": "0.001 lambda",  # the preset's probes stand as stated
}


def small_setup(values=None):
    return faslab.example_setup(SMALL | (values or {}))


def errors_against_truth(calibration, setup):
    """In a layout never measured: the worst position error in wavelengths, and that of G C."""
    world, wavelength_m = world_model(setup), setup.array.wavelength_m
    layout_m, true_m = _unmeasured(world, wavelength_m)
    believed = calibration.manifold().at(layout_m)
    true = world.manifold.at(true_m).mix(np.eye(7))
    scale = np.vdot(believed.mixing, true) / np.vdot(believed.mixing, believed.mixing)
    position_error = np.abs(believed.positions_m - true_m).max() / wavelength_m
    return position_error, np.abs(scale * believed.mixing - true).max()


def bias_against_truth(calibration, setup):
    """There, the RMS error that sources of any strength have, and the deviation claimed for it."""
    world = world_model(setup)
    layout_m, true_m = _unmeasured(world, setup.array.wavelength_m)
    aperture, errors, variances = calibration.manifold().at(layout_m), [], []
    for uv in fas.uv_from_angles(25, [40, 160, 280]):
        true = world.manifold.at(true_m).steering([uv])[:, 0]
        found = peak(aperture, true, uv)
        errors.append(np.sum((found - uv) ** 2))
        wave = aperture.wave(uv[None])
        nominal = aperture.mix(wave.response)[:, 0]
        changes = np.concatenate(list(aperture.uncertainty(wave).values()))[..., 0]
        variances.append(sum(np.sum((peak(aperture, nominal + c, uv) - uv) ** 2) for c in changes))
    return np.degrees(np.sqrt(np.mean(errors))), np.degrees(np.sqrt(np.mean(variances)))


def peak(aperture, response, near_uv, step=1e-3):
    """The top of the beam pattern near a direction, from one parabola through nine points."""
    offsets = np.indices((3, 3)).reshape(2, -1).T - 1
    steering = aperture.steering(near_uv + step * offsets)
    power = np.abs(response.conj() @ steering) ** 2 / np.sum(np.abs(steering) ** 2, axis=0)
    x, y = offsets.T
    _, *slope, xx, xy, yy = np.linalg.lstsq(np.c_[x**0, x, y, x * x, x * y, y * y], power)[0]
    return near_uv - step * np.linalg.solve([[2 * xx, xy], [xy, 2 * yy]], slope)


def _unmeasured(world, wavelength_m):
    """A layout's commands, and where they put the ports."""
    layout_m = world.standby_m.copy()
    layout_m[4:] = wavelength_m * np.array([[1.3, 5.1], [5.2, 4.4], [4.6, 3.9]])
    true_m = layout_m.copy()
    for row, error in world.stage_errors.items():
        lag_m = error.backlash_m / 2 * np.sign(layout_m[row] - world.standby_m[row])
        true_m[row] += error.systematic_m(layout_m[row]) - lag_m
    return layout_m, true_m


def rmse_deg(frames, truth_uv):
    """Of the `frames` that a command prints."""
    found = [[[source["u"], source["v"]] for source in frame["sources"]] for frame in frames]
    return np.sqrt(np.mean([fas.score(uv, truth_uv).error_deg ** 2 for uv in found]))
