"""Counting sources in a batch of frames, and the short cut that saves searching for one more."""

import numpy as np
import pytest

import fas
from fas.estimation.selection import counting

POSITIONS = 0.5 * np.indices((4, 4)).reshape(2, -1).T  # in wavelengths
MANIFOLD = fas.Manifold(3.5e9)
APERTURE = MANIFOLD.at(POSITIONS * MANIFOLD.wavelength_m)
STEERING = np.exp(2j * np.pi * POSITIONS @ np.array([(0.2, 0.1), (-0.4, 0.5)]).T)


def look(amplitudes, rng):
    """A frame for each row of the two sources' amplitudes."""
    draws = rng.normal(size=(len(amplitudes), 18, 150, 2)) @ (1, 1j)
    signal = STEERING @ (np.array(amplitudes)[..., None] * draws[:, :2])
    return fas.Look.from_snapshots(APERTURE, signal + draws[:, 2:])


def test_a_batch_keeps_each_frames_count_and_place(rng):
    frames = look([(3, 1), (0, 0), (0, 3), (1, 3), (3, 0)], rng)
    found = list(fas.estimate_frames(frames, sources="auto"))
    assert [len(estimate.uv) for estimate in found] == [2, 0, 1, 2, 1]
    strongest_u = [estimate.uv[0, 0] for estimate in found if len(estimate.uv)]
    assert strongest_u == pytest.approx([0.2, -0.4, -0.4, 0.2], abs=0.01)


def test_the_short_cut_loses_no_source_at_the_threshold(rng, monkeypatch):
    frames = look([(3, weak) for weak in np.linspace(0.1, 0.25, 12)], rng)
    quick = [len(estimate.uv) for estimate in fas.estimate_frames(frames, sources="auto")]
    monkeypatch.setattr(counting, "_is_complete", lambda fit, grid: fit.cost < -np.inf)
    assert quick == [len(estimate.uv) for estimate in fas.estimate_frames(frames, sources="auto")]
    assert set(quick) == {1, 2}
