"""Lost steps, which a stage without an encoder never reports, found by radio."""

import math

import numpy as np

from fas import Constraints
from fas.arrays import Complex, Real, lengths
from hil.bench import Receiver
from hil.errors import InstrumentError

_STANDARD_DEVIATIONS = 6.0
_LEAST_FIXED_PORTS = 4  # three fix a plane of phase, and one more tests it


class SlipWatch:
    """Compares the phase of a steady tone at each port, at standby, before and after a frame.

    A port that comes back δ from where it left turns by 2π δ·(u, v)/λ, which is also the error
    that the slip puts into the data. A slip across that direction does neither. The gains of the
    channels cancel, and a plane through the fixed ports takes out any drift of the source.

    `allowed_m` is the δ that the stages' repeatability can explain.
    """

    def __init__(
        self,
        receiver: Receiver,
        constraints: Constraints,
        wavelength_m: float,
        snapshots: int,
        allowed_m: float,
    ) -> None:
        self._receiver, self._constraints, self._snapshots = receiver, constraints, snapshots
        self._wavenumber, self._allowed_m = 2 * math.pi / wavelength_m, allowed_m
        self._before = self._listen()

    def check(self, uv: Real) -> None:
        """Raise InstrumentError if a port has slipped since last time. The tone is from `uv`."""
        standby_m, movable = self._constraints.standby_m, self._constraints.movable
        fixed = np.delete(np.arange(len(standby_m)), movable)
        (old, old_variance), (new, new_variance) = self._before, self._listen()
        self._before = new, new_variance
        if len(fixed) < _LEAST_FIXED_PORTS:
            return
        turns = new * old.conj()
        turned = np.angle(turns * turns[fixed].sum().conj())
        plane = np.column_stack([np.ones(len(standby_m)), standby_m])
        predictor = plane @ np.linalg.pinv(plane[fixed])
        excess = turned - predictor @ turned[fixed]
        scatter = np.sum(excess[fixed] ** 2) / (len(fixed) - 3)
        variance = np.maximum(old_variance + new_variance, scatter)
        limit = _STANDARD_DEVIATIONS * np.sqrt(variance + predictor**2 @ variance[fixed])
        limit += self._wavenumber * self._allowed_m * (lengths(uv).max() if len(uv) else 1.0)
        worst = movable[np.argmax(np.abs(excess[movable]) / limit[movable])]
        if abs(excess[worst]) > limit[worst]:
            raise InstrumentError(
                f"The stage of port {worst + 1} seems to have lost steps, so the frame was "
                f"discarded: back at standby, its phase has turned by "
                f"{math.degrees(abs(excess[worst])):.1f}°, where {math.degrees(limit[worst]):.1f}° "
                "can be explained. Check its cable, lower actuator.speed, then run `faslab home`."
            )

    def _listen(self) -> tuple[Complex, Real]:
        """Each port's mean phasor, and the variance of its phase."""
        samples = self._receiver.acquire(len(self._constraints.standby_m), self._snapshots)
        phasors = samples.mean(axis=1)
        power = np.maximum(np.abs(phasors) ** 2, 1e-100)
        return phasors, np.maximum(samples.var(axis=1) / (2 * self._snapshots * power), 1e-12)
