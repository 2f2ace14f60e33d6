"""Detecting lost steps from the ports' RF phases, for stages that have no encoder."""

import math

import numpy as np

from fas import Constraints
from fas.arrays import Complex, Real, lengths
from hil.bench import Receiver
from hil.errors import InstrumentError
from hil.looks import cleaned_samples

_BATCHES = 16
_STANDARD_DEVIATIONS = 6.0
_LEAST_SINE = 0.4  # even from broadside, coupling, cables and relays do not repeat exactly
_LEAST_FIXED_PORTS = 4  # three fix a plane of phase, and one more tests it


class SlipWatch:
    """Compares each port's phase at standby, before and after a frame.

    A port that comes back δ from where it left turns by θ = 2π δ·(u, v)/λ, which is also the error
    that the slip puts into the data. A slip across that direction does neither. With D = diag(e^jθ)
    the covariance R becomes D R Dᴴ, so R_after ∘ conj(R_before) = D |R|² Dᴴ, and its principal
    eigenvector has the phases θ. The channels' gains cancel, a plane through the fixed ports takes
    out the sources' drift, and a jackknife over batches of snapshots gives the noise.

    `allowed_m` is the δ that the stages' repeatability can explain. Unless the sources are `still`,
    whatever else has changed among the fixed ports counts as noise too. That costs sensitivity,
    since through coupling a slip also disturbs them.
    """

    def __init__(
        self,
        receiver: Receiver,
        constraints: Constraints,
        wavelength_m: float,
        snapshots: int,
        allowed_m: float,
        still: bool,
    ) -> None:
        self._receiver = receiver
        self._constraints = constraints
        self._still = still
        self._snapshots = _BATCHES * math.ceil(snapshots / _BATCHES)
        self._allowed_rad = 2 * math.pi * allowed_m / wavelength_m
        self._before = self._listen()

    @staticmethod
    def suits(constraints: Constraints) -> bool:
        """Whether enough ports stand still to compare the others with."""
        return len(constraints.standby_m) - len(constraints.movable) >= _LEAST_FIXED_PORTS

    def check(self, uv: Real) -> None:
        """Raise InstrumentError if a port has slipped since last time. The sources are at `uv`."""
        standby_m = self._constraints.standby_m
        movable = self._constraints.movable
        fixed = np.delete(np.arange(len(standby_m)), movable)
        before = self._before
        after = self._listen()
        self._before = after
        turns = np.linalg.eigh(after * before.conj()).eigenvectors[..., -1]
        turned = np.angle(turns * turns[:, fixed].sum(axis=1, keepdims=True).conj())
        plane = np.column_stack([np.ones(len(standby_m)), standby_m])
        predictor = plane @ np.linalg.pinv(plane[fixed])
        residuals = np.exp(1j * (turned - turned[:, fixed] @ predictor.T))
        excess = np.angle(residuals.sum(axis=0))
        variance = (_BATCHES - 1) * np.angle(residuals * np.exp(-1j * excess)).var(axis=0)
        if not self._still:
            scatter = np.sum(excess[fixed] ** 2) / (len(fixed) - 3)
            variance = np.maximum(variance, scatter * (1 + np.sum(predictor**2, axis=1)))
        limit = _STANDARD_DEVIATIONS * np.sqrt(variance)
        limit += self._allowed_rad * (max(*lengths(uv), _LEAST_SINE) if len(uv) else 1.0)
        worst = movable[np.argmax(np.abs(excess[movable]) - limit[movable])]
        if abs(excess[worst]) > limit[worst]:
            raise InstrumentError(
                f"The stage of port {worst + 1} or a neighbour seems to have lost steps, so the "
                f"frame was discarded: back at standby, its phase has turned by "
                f"{math.degrees(abs(excess[worst])):.1f}°, where {math.degrees(limit[worst]):.1f}° "
                "can be explained. Check its cable, lower actuator.speed, then run `faslab home`. "
                "If it is the room that changes, set instruments.receiver.slip_check = false."
            )

    def _listen(self) -> Complex:
        """Covariances (batches, N, N), each without one batch, and without the noisy diagonal."""
        ports = len(self._constraints.standby_m)
        samples = cleaned_samples(self._receiver, ports, self._snapshots)
        batches = np.stack(np.split(samples / (np.abs(samples).max() or 1.0), _BATCHES, axis=1))
        products = batches @ batches.conj().mT * (1 - np.eye(ports))
        return np.asarray(products.sum(axis=0) - products)
