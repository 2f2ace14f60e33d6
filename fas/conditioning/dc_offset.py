"""The steady part of the samples: a receiver's DC offset, or a carrier at the centre frequency.

The two are alike in time. They differ across the array, where only a carrier is a wave; but an
offset that all channels share is the wave from broadside.
"""

import numpy as np
from scipy.special import betaincinv

from fas.arrays import Complex, Mask, Real, adjoint, whitener
from fas.conditioning.findings import FALSE_ALARM, Finding, Flaw
from fas.conditioning.treatment import DcPolicy
from fas.conditioning.waves import chance_of, nearest_wave
from fas.estimation.lines import along_x
from fas.estimation.look import sample_covariance
from fas.estimation.selection.rank import ranks_and_noise
from fas.response.manifold import Aperture

# The chances that offsets come as near to a wave, below which a steady part is taken for one.
_SURELY_A_WAVE = 1e-3
_LIKELY_A_WAVE = 0.05  # if nothing else is on the air
_MOSTLY_A_WAVE = 1e-6  # if it misses by more than a wave should, as a carrier on an offset does
_AS_NEAR = 5.0  # times the miss that is expected of a wave
_COMMON_MISS = 4.0  # of the nearest wave's: a mean that misses broadside by less may be there
_DOMINANT = 3.0  # of the power that varies
_OWN = 0.95  # the correlation across the channels from which two signals are one
_BY_CHANCE = 12.0  # times the variance of a signal's mean

_FROM_BROADSIDE = Finding(
    Flaw.DC_KEPT,
    "all channels share a constant, and nothing else stands out, so it was taken for a carrier "
    "from broadside; if it is the converter's mid-scale count or the receiver's DC offset, give "
    "--dc remove",
)
_A_CARRIER = Finding(
    Flaw.DC_KEPT,
    "a steady part was taken for a carrier at the centre frequency; if it is the receiver's DC "
    "offset, give --dc remove",
)


def is_steady(mean: Complex, moment: Complex, snapshots: float) -> Mask:
    """Whether means m (..., N) are more than chance, given the means R of x xᴴ (..., N, N).

    By Hotelling's test, mᴴ R⁻¹ m is Beta(N, T − N) distributed. Fewer snapshots than that needs
    are judged as if all channels were one.
    """
    channels = mean.shape[-1]
    if snapshots > 2 * channels:
        share = np.square(np.abs(whitener(moment) @ mean[..., None])).sum(axis=(-2, -1))
        return np.asarray(share > betaincinv(channels, snapshots - channels, 1 - FALSE_ALARM))
    limit = betaincinv(1, max(snapshots - 1, 1), 1 - FALSE_ALARM)
    return np.asarray(np.vecdot(mean, mean).real > limit * np.linalg.trace(moment).real)


def judge(
    aperture: Aperture, mean: Complex, moment: Complex, snapshots: float, policy: DcPolicy
) -> tuple[bool, tuple[Finding, ...]]:
    """Whether to remove one frame's mean, and what to say of that. None is removed in silence."""
    if policy != "auto":
        return policy == "remove", ()
    if not is_steady(mean, moment, snapshots):
        return False, ()
    power = float(np.vecdot(mean, mean).real)
    varying = moment - np.outer(mean, mean.conj())
    varying_power = max(float(varying.trace().real), 1e-12 * power)
    is_dominant = power > _DOMINANT * varying_power
    if rank := _other_signals(varying, mean, snapshots):
        kept = _beside_others(aperture, mean, varying, snapshots, rank)
    else:
        kept = _alone(aperture, mean, is_dominant)
    if kept is not None:
        return False, kept
    is_common = _miss_of(mean, np.ones(len(mean))) < 1 - _OWN**2
    kind = ", such as a converter's mid-scale count," if is_common and is_dominant else ""
    level_db = 10 * np.log10(power / varying_power)
    remark = (
        f"a DC offset{kind} was removed ({level_db:+.0f} dB against the rest); if it is a "
        "carrier at the centre frequency, give --dc keep"
    )
    return True, (Finding(Flaw.DC_REMOVED, remark),)


def is_beside_a_signal(samples: Complex) -> bool:
    """Whether samples (N, T) have a steady part, and another signal stands out beside it.

    This serves those who expect a source on the air, but do not know the array's response.
    """
    mean, moment, length = samples.mean(axis=1), sample_covariance(samples), samples.shape[1]
    varying = moment - np.outer(mean, mean.conj())
    return bool(is_steady(mean, moment, length) and _other_signals(varying, mean, length))


def _alone(aperture: Aperture, mean: Complex, is_dominant: bool) -> tuple[Finding, ...] | None:
    """What to say on keeping a mean that is all there is to locate; None to remove it."""
    miss = nearest_wave(aperture, mean[:, None] / np.linalg.norm(mean)).miss
    if _is_common(mean, np.ones(len(mean)), miss):
        return (_FROM_BROADSIDE,) if is_dominant else None
    chance = chance_of(miss, aperture)
    if chance < _SURELY_A_WAVE:
        return ()
    return (_A_CARRIER,) if chance < _LIKELY_A_WAVE or is_dominant else None


def _beside_others(
    aperture: Aperture, mean: Complex, varying: Complex, snapshots: float, rank: int
) -> tuple[Finding, ...] | None:
    """Likewise beside other signals, outside whose subspace it is judged, as they have means too.

    A carrier misses the waves by what the noise leaves, and by as much as those signals do.
    """
    values, vectors = np.linalg.eigh(varying)
    outside = adjoint(vectors[:, :-rank])
    if len(outside) < 3:  # some wave would fit
        return None
    steady = outside @ mean
    power = float(np.vecdot(steady, steady).real) + np.finfo(float).tiny
    expected = values[:-rank].sum() / (snapshots * power)
    if _is_common(steady, outside.sum(axis=1), expected):  # the usual case is spared a search
        return None
    blind = along_x(aperture).behind(outside)
    miss = nearest_wave(blind, steady[:, None] / np.sqrt(power)).miss
    if _is_common(steady, outside.sum(axis=1), miss):
        return None
    expected += nearest_wave(aperture, vectors[:, -rank:]).miss
    if miss < _AS_NEAR * expected:
        return () if chance_of(miss, blind) < _SURELY_A_WAVE else None
    return (_A_CARRIER,) if chance_of(miss, blind) < _MOSTLY_A_WAVE else None


def _is_common(mean: Complex, ones: Complex | Real, miss: float) -> bool:
    """Whether one constant in all channels fits a mean about as well as the wave that misses so."""
    return _miss_of(mean, ones) < min(_COMMON_MISS * miss + 1e-6, 0.5)


def _miss_of(mean: Complex, vector: Complex | Real) -> float:
    """The share of the mean's power that does not lie along a vector."""
    sizes = np.linalg.norm(mean) * np.linalg.norm(vector) + np.finfo(float).tiny
    return float(1 - (abs(np.vdot(vector, mean)) / sizes) ** 2)


def _other_signals(varying: Complex, mean: Complex, snapshots: float) -> int:
    """How many signals vary; none if the strongest is only a carrier's own modulation."""
    power = np.vdot(mean, mean).real
    if varying.trace().real <= 1e-12 * power:
        return 0
    values, vectors = np.linalg.eigh(varying)
    # A source near broadside does not own the offset that all channels share.
    is_own = _miss_of(mean, vectors[:, -1]) < min(1 - _OWN**2, _miss_of(mean, np.ones(len(mean))))
    if is_own and power > _BY_CHANCE * values[-1] / snapshots:
        return 0
    return int(ranks_and_noise(varying[None], snapshots)[0][0])
