"""A look made ready for tracking: its noise, and how many waveforms stand out from that."""

import math
from dataclasses import replace

import numpy as np

from fas.estimation.fitting.state import State
from fas.estimation.look import Look
from fas.response.manifold import Aperture
from fas.tracking.belief import Belief
from fas.tracking.inputs import TimedLook
from fas.tracking.reading import Hearing

_EDGE_MARGIN = 1.5  # on the root of the largest eigenvalue that noise gives (Tracy and Widom)
_LEAST_EDGE = 1.5  # times the noise, as real channels are not equally noisy
_SMEAR_MARGIN = 3.0


def hear(
    timed: TimedLook, look: Look, belief: Belief, rank: int, most: int, rate_per_s: float
) -> Hearing:
    """Scale a look by its noise, and count its waveforms.

    Args:
        timed: The look as it was given.
        look: Its live channels, taken as one frequency.
        belief: The paths as they are predicted for it.
        rank: The likely count, which saves work if it is right.
        most: The largest count to give.
        rate_per_s: How fast u and v may be changing, if there are no paths to say.
    """
    state = State.of(look, min(rank, most))
    snapshots = float(state.snapshots[0])
    smear = _smear(look.aperture, belief, rate_per_s) * timed.duration_s**2
    counted = _rank(state, most, smear + _band_smear(timed.look, belief))
    if counted != rank:
        state = State.of(look, counted)
    # A Gaussian waveform's power is spread unevenly over the look, which shifts its middle.
    jitter_s = math.hypot(timed.duration_s / math.sqrt(12 * snapshots), timed.time_std_s)
    return Hearing(state, counted, timed.time_s, jitter_s)


def as_if_at_once(timed: TimedLook, belief: Belief) -> Look:
    """The look, less the phases that its strongest source gained while the channels took turns."""
    look = timed.look
    if timed.delays_s is None or not belief.paths:
        return look
    row = max(belief.sources, key=lambda row: (belief.paths[row].heard_s, belief.paths[row].snr))
    state = belief.motion.states[row]
    points = state[:3] + timed.delays_s[:, None] * (*state[3:5], 0.0)
    gained = (
        look.aperture.steering(points).diagonal() / look.aperture.steering(state[None, :3]).T[0]
    )
    phasors = np.exp(-1j * np.angle(gained))
    return replace(look, covariance=look.covariance * np.outer(phasors, phasors.conj()))


def _smear(aperture: Aperture, belief: Belief, rate_per_s: float) -> float:
    """The share of a source's energy that its motion spreads into a second eigenvector, per s².

    A steady sweep over δ in (u, v) spreads δᵀ S δ / 12.
    """
    spread, motion = aperture.phase_covariance, belief.motion
    if not belief.paths:
        return float(np.trace(spread)) * rate_per_s**2 / 12
    rates = motion.states[:, 3:5]
    variances = motion.covariance.diagonal().reshape(-1, 6)[:, 3:5]
    shares = np.vecdot(rates @ spread, rates) + variances @ spread.diagonal()
    latest_s = max(path.heard_s for path in belief.paths)
    heard = zip(shares.tolist(), belief.paths, strict=True)
    return float(max(share for share, path in heard if path.heard_s == latest_s)) / 12


def _band_smear(look: Look, belief: Belief) -> float:
    """The same share for a wide band taken as one frequency, which stretches (u, v) with it."""
    if not look.bands:
        return 0.0
    spread = look.aperture.phase_covariance
    variance = np.var([look.aperture.wavelength_m / b.aperture.wavelength_m for b in look.bands])
    uv = belief.motion.states[:, :2] if belief.paths else np.eye(2)
    return float(variance * np.vecdot(uv @ spread, uv).max())


def _rank(state: State, most: int, smear: float) -> int:
    """The last eigenvalue that stands clear of the smaller ones, and of the larger ones' smear."""
    values, snapshots = state.eigenvalues[0].tolist(), float(state.snapshots[0])
    for count in range(min(most, math.ceil(snapshots / 2) - 1), 0, -1):
        spare = len(values) - count
        noise = sum(values[count:]) / (spare * (snapshots - count))
        edge = (math.sqrt(snapshots) + math.sqrt(spare + 1) + _EDGE_MARGIN) ** 2
        smeared = _SMEAR_MARGIN * smear * sum(values[: count - 1])
        rounding = 1e-7 * values[0]
        if values[count - 1] > noise * max(edge, _LEAST_EDGE * snapshots) + smeared + rounding:
            return count
    return 0
