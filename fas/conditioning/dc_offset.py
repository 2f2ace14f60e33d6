"""The steady part of the samples: a receiver's DC offset, or a carrier at the centre frequency.

The two are alike in time. They differ across the array, where only a carrier is a wave; but an
offset that all channels share is the wave from broadside.
"""

import numpy as np
from scipy.special import betaincinv

from fas.arrays import Complex, Mask
from fas.conditioning.findings import FALSE_ALARM, Finding, Flaw
from fas.conditioning.treatment import DcPolicy
from fas.conditioning.waves import chance_of, nearest_wave
from fas.conditioning.whitening import whitener
from fas.estimation.selection.rank import ranks_and_noise
from fas.response.manifold import Aperture

_SURELY_A_WAVE = 1e-3  # the chance that offsets imitate it
_LIKELY_A_WAVE = 0.05
_COMMON_MISS = 4.0  # of the nearest wave's: a mean that misses broadside by less may be there
_DOMINANT = 3.0  # of the power that varies
_COMMON_ADVICE = (
    "if it is the converter's mid-scale count or the receiver's DC offset, give --dc remove"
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
    """Whether to remove one frame's mean, and what to say of that."""
    if policy != "auto":
        return policy == "remove", ()
    if not is_steady(mean, moment, snapshots):
        return False, ()
    power = float(np.vecdot(mean, mean).real)
    miss = nearest_wave(aperture, mean[:, None] / np.sqrt(power)).miss
    common_miss = 1 - abs(mean.sum()) ** 2 / (len(mean) * power)
    is_common = common_miss < min(_COMMON_MISS * miss + 1e-6, 0.5)
    chance = chance_of(miss, aperture)
    if chance < _SURELY_A_WAVE and not is_common:
        return False, ()

    varying = moment - np.outer(mean, mean.conj())
    varying_power = max(float(varying.trace().real), 1e-12 * power)
    is_dominant = power > _DOMINANT * varying_power
    is_alone = varying_power <= 1e-12 * power or _holds_no_other(
        varying, mean, snapshots, is_common
    )
    if is_common and is_alone and is_dominant:
        remark = (
            "all channels share a constant, and nothing else stands out, so it was taken for a "
            f"carrier from broadside; {_COMMON_ADVICE}"
        )
        return False, (Finding(Flaw.DC_KEPT, remark),)
    if not is_common and (chance < _LIKELY_A_WAVE or (is_alone and is_dominant)):
        remark = (
            "a steady part was taken for a carrier at the centre frequency; if it is the "
            "receiver's DC offset, give --dc remove"
        )
        return False, (Finding(Flaw.DC_KEPT, remark),)
    kind = ", such as a converter's mid-scale count," if is_common and is_dominant else ""
    level_db = 10 * np.log10(power / varying_power)
    remark = (
        f"a DC offset{kind} was removed ({level_db:+.0f} dB against the rest); if it is a "
        "carrier at the centre frequency, give --dc keep"
    )
    return True, (Finding(Flaw.DC_REMOVED, remark),)


def _holds_no_other(varying: Complex, mean: Complex, snapshots: float, is_common: bool) -> bool:
    """Whether what varies is noise, or the carrier's own modulation and phase noise."""
    [rank], _ = ranks_and_noise(varying[None], snapshots)
    strongest = np.linalg.eigh(varying).eigenvectors[:, -1]
    is_own = abs(np.vdot(strongest, mean)) > 0.95 * np.linalg.norm(mean)
    return bool(rank == 0 or (is_own and not is_common))
