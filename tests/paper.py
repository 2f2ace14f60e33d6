"""The paper's array and scene, and data made without the emulator."""

import numpy as np

import fas

MANIFOLD = fas.Manifold(3.5e9)
WAVELENGTH_M = MANIFOLD.wavelength_m
UV = np.array([[0.18, 0.10], [0.29, 0.17]])
SOURCES = fas.Sources.at(UV, snr_db=15)
SEED_M = fas.square_patch(3, WAVELENGTH_M / 2)
UPA_M = fas.square_patch(4, WAVELENGTH_M / 2)
_FREE = [[0, 6.15], [6.5, 0.4], [0.8, 12], [11.5, 0], [8.1, 0], [11.7, 9.3], [2.8, 12]]
SPARSE_M = np.concatenate([SEED_M, WAVELENGTH_M * np.array(_FREE)])
PROFILE = fas.MotionProfile(speed_m_s=0.2, acceleration_m_s2=1.0)


def constraints(origin=(0, 0), spacing=0.2, free_ports=7, **limits):
    """The 12-wavelength region. `origin` and `spacing` are in wavelengths."""
    region_m = (12 * WAVELENGTH_M, 12 * WAVELENGTH_M)
    origin_m = WAVELENGTH_M * np.array(origin)
    standby_m = fas.standby_layout(3, free_ports, WAVELENGTH_M / 2, origin_m, region_m)
    return fas.Constraints(standby_m, 9, region_m, spacing * WAVELENGTH_M, **limits)


def snapshots(layout_m, uv, snr_db, count, rng, coherent=False):
    def noise(rows):
        return (rng.normal(size=(rows, count)) + 1j * rng.normal(size=(rows, count))) / np.sqrt(2)

    uv = np.reshape(uv, (-1, 2))
    steering = np.exp(2j * np.pi * layout_m @ uv.T / WAVELENGTH_M)
    waveforms = noise(1).repeat(len(uv), axis=0) if coherent else noise(len(uv))
    return (steering * 10 ** (np.asarray(snr_db) / 20)) @ waveforms + noise(len(layout_m))


def look(layout_m, uv, snr_db, rng, count=150, coherent=False):
    samples = snapshots(layout_m, uv, snr_db, count, rng, coherent)
    return fas.Look.from_snapshots(MANIFOLD.at(layout_m), samples)
