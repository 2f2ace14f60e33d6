"""A small recording with a known answer, made without the package's own manifold."""

import numpy as np

FREQUENCY_HZ = 3.5e9
WAVELENGTH_M = 299_792_458 / FREQUENCY_HZ
POSITIONS_M = WAVELENGTH_M * np.array(
    [(0, 0), (0.5, 0), (1.1, 0.1), (0.1, 0.5), (0.6, 0.7), (0, 1.2), (1.3, 0.9), (0.7, 1.4)]
)
UV = (0.3, -0.45)


def snapshots(uv=UV, positions_m=POSITIONS_M, length=200, seed=0):
    """One source at 20 dB, (N, T)."""
    noise = np.random.default_rng(seed).normal(size=(len(positions_m) + 1, length, 2)) @ (1, 1j)
    steering = np.exp(2j * np.pi * (positions_m @ uv) / WAVELENGTH_M)
    return np.outer(steering, noise[0]) + 0.1 * noise[1:]


def covariance(samples):
    return samples @ samples.conj().swapaxes(-1, -2) / samples.shape[-1]


def arrays(**changes):
    """The contents of an `.npz` file. A change to None leaves that key out."""
    usual = {"positions_m": POSITIONS_M, "frequency_hz": FREQUENCY_HZ, "snapshots": snapshots()}
    return {key: value for key, value in (usual | changes).items() if value is not None}


def positions_table(positions_m=POSITIONS_M):
    return "x_mm,y_mm\n" + "".join(f"{x:.3f},{y:.3f}\n" for x, y in positions_m * 1e3)


def found_uv(outcome):
    """The strongest source of each frame that a command reported, (F, 2)."""
    return np.array([[f["sources"][0][axis] for axis in "uv"] for f in outcome.json["frames"]])
