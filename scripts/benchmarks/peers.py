"""Other tools' MUSIC on a grid of azimuth and polar angle, each as a function of snapshots."""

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


PEERS = {"pyroomacoustics": pyroomacoustics_music, "doa-py": doa_py_music}
