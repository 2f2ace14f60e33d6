"""Rivals: MUSIC on a grid of azimuth and polar angle, each as a function of snapshots."""

from collections.abc import Callable
from typing import TypeAlias

import numpy as np
from scipy.ndimage import maximum_filter

import fas
from fas.arrays import Complex, Real
from fas.geometry import SPEED_OF_LIGHT_M_S

Finder: TypeAlias = Callable[[Complex], Real]

# They search only a sector round the sources; faslab searches the whole sky.
_AZIMUTH_DEG = np.linspace(10, 50, 61)
_POLAR_DEG = np.linspace(2, 30, 49)
# A wide layout's lobes are narrow, so the same sector is searched in steps of 0.25°.
_FINE_AZIMUTH_DEG = np.linspace(10, 50, 161)
_FINE_POLAR_DEG = np.linspace(2, 30, 113)
_FINE_LOBE_STEPS = 15
_RANGES_M = 1 / np.linspace(0.01, 0.5, 32)


def pyroomacoustics_music(positions_m: Real, frequency_hz: float, sources: int) -> Finder:
    """Its steering vectors are computed here, once, outside the timing."""
    from pyroomacoustics.doa import MUSIC

    music = MUSIC(
        np.pad(positions_m, ((0, 0), (0, 1))).T,
        fs=2 * frequency_hz,  # with two bins, the second is the carrier
        nfft=2,
        c=SPEED_OF_LIGHT_M_S,
        num_src=sources,
        dim=3,
        azimuth=np.radians(_AZIMUTH_DEG),
        colatitude=np.radians(_POLAR_DEG),
    )

    def find(snapshots: Complex) -> Real:
        music.locate_sources(np.stack([snapshots, snapshots], axis=1), freq_bins=[1])
        return fas.uv_from_angles(
            np.degrees(music.colatitude_recon), np.degrees(music.azimuth_recon)
        )

    return find


def doa_py_music(positions_m: Real, frequency_hz: float, sources: int) -> Finder:
    """It returns a spectrum, so the peaks are picked here. Its phase has the opposite sign."""
    from doa_py.algorithm import music
    from doa_py.arrays import Array, C

    x_m, y_m = positions_m.T * C / SPEED_OF_LIGHT_M_S
    array = Array(-x_m, -y_m, np.zeros(len(positions_m)))
    azimuth_deg, polar_deg = np.meshgrid(_AZIMUTH_DEG, _POLAR_DEG)
    grid_deg = np.stack([azimuth_deg.ravel(), 90 - polar_deg.ravel()])
    grid_uv = fas.uv_from_angles(polar_deg, azimuth_deg)

    def find(snapshots: Complex) -> Real:
        spectrum = music(snapshots, sources, array, frequency_hz, grid_deg).reshape(polar_deg.shape)
        peaks = spectrum == maximum_filter(spectrum, size=3)
        return grid_uv[peaks][np.argsort(-spectrum[peaks])[:sources]]

    return find


def range_music(positions_m: Real, frequency_hz: float, sources: int) -> Finder:
    """MUSIC over direction and range, written out here since neither tool searches both.

    Like doa-py it works out its steering vectors in each call, as a layout that moves requires.
    """
    offsets_m = np.pad(positions_m - positions_m.mean(axis=0), ((0, 0), (0, 1)))
    wavenumber = 2 * np.pi * frequency_hz / SPEED_OF_LIGHT_M_S
    grid_uv = fas.uv_from_angles(*np.meshgrid(_FINE_POLAR_DEG, _FINE_AZIMUTH_DEG))
    rays = np.dstack([grid_uv, np.sqrt(1 - np.vecdot(grid_uv, grid_uv))])

    def find(snapshots: Complex) -> Real:
        signal = np.linalg.eigh(snapshots @ snapshots.conj().T).eigenvectors[:, -sources:]
        along_m, squared_m2 = rays @ offsets_m.T, np.vecdot(offsets_m, offsets_m)
        spectrum = np.empty((len(_RANGES_M), *grid_uv.shape[:2]))
        for shell, range_m in zip(spectrum, _RANGES_M, strict=True):
            distances_m = np.sqrt(range_m**2 - 2 * range_m * along_m + squared_m2)
            steering = np.exp(-1j * wavenumber * distances_m) / distances_m
            beams = steering @ signal.conj()
            shell[:] = np.vecdot(beams, beams).real / np.vecdot(steering, steering).real
        best = spectrum.max(axis=0)
        peaks = best == maximum_filter(best, size=_FINE_LOBE_STEPS)
        return grid_uv[peaks][np.argsort(-best[peaks])[:sources]]

    return find
