"""What a tracker reports."""

from collections.abc import Sequence
from dataclasses import dataclass
from enum import StrEnum

import numpy as np

from fas.arrays import Real
from fas.directions.angles import onto_visible_disc
from fas.estimation.result import Doubt, Echo, Estimate
from fas.estimation.selection.ranging import NEAR_DEVIATIONS, Curvature
from fas.sources import Sources
from fas.tracking.belief import Belief
from fas.tracking.inputs import TrackSettings
from fas.tracking.motion import ahead, sky_speed
from fas.tracking.reading import Reading


class TrackState(StrEnum):
    """How a track stands in one look."""

    TRACKING = "tracking"
    MERGED = "merged"
    COASTING = "coasting"
    LOST = "lost"


@dataclass(frozen=True, eq=False)
class Tracks:
    """L tracks at one moment, in the order of their ids.

    Attributes:
        time_s: The moment: the middle of the look.
        estimate: Their directions and ranges, with errors from all causes, and the doubts.
        ids: Each one's number, which no other track is ever given.
        states: Whether each was heard, heard as one with another, is only predicted, or is lost.
        rates_uv_s: How fast their u and v change, (L, 2).
        lobe_radius: That of the look's main lobe, in (u, v).
    """

    time_s: float
    estimate: Estimate
    ids: tuple[int, ...]
    states: tuple[TrackState, ...]
    rates_uv_s: Real
    lobe_radius: float

    @property
    def rate_deg_s(self) -> Real:
        """How fast each moves on the sky, (L,)."""
        rows = np.hstack([self.estimate.uv, self.rates_uv_s]).tolist()
        return np.degrees([sky_speed(*row) for row in rows])

    @property
    def held(self) -> list[int]:
        """The rows of those that are not lost."""
        return [row for row, state in enumerate(self.states) if state is not TrackState.LOST]

    def forecast(self, steps_s: Sequence[float]) -> Sources:
        """Where those that are not lost will be at Q later times, if none turns: (Q, L, 2)."""
        held, estimate = self.held, self.estimate
        states = np.zeros((len(held), 6))
        states[:, :2] = estimate.uv[held]
        states[:, 3:5] = self.rates_uv_s[held]
        uv = np.array([ahead(states, step_s)[:, :2] for step_s in steps_s])
        snr = estimate.snr[np.ix_(held, held)]
        return Sources(onto_visible_disc(uv), snr, 1 / estimate.range_m[held])


def tracks_of(
    belief: Belief,
    reading: Reading,
    settings: TrackSettings,
    doubts: tuple[Doubt, ...],
    dead_ports: tuple[int, ...],
    lag_s: float,
) -> Tracks:
    """The belief after a reading, whose time is uncertain by `lag_s`, as it is reported."""
    now_s, aperture = reading.hearing.time_s, reading.hearing.state.aperture
    rows = sorted(belief.sources, key=lambda row: belief.paths[row].source)
    paths = [belief.paths[row] for row in rows]
    states = belief.motion.states[rows]
    entries = [6 * row + axis for row in rows for axis in range(3)]
    filtered = belief.motion.covariance[entries][:, entries].reshape(len(rows), 3, len(rows), 3)
    bias = np.zeros_like(filtered)
    for place, path in enumerate(paths):
        bias[place, :, place] = path.bias
        if lag_s:
            bias[place, :2, place, :2] += lag_s**2 * np.outer(
                states[place, 3:5], states[place, 3:5]
            )
        if path.ambiguity is not None:
            bias[place, :2, place, :2] += path.ambiguity
    size = 2 * len(rows)
    noise, systematic = (part[:, :2, :, :2].reshape(size, size) for part in (filtered, bias))

    kappa = states[:, 2]
    std_per_m = np.sqrt(np.abs((filtered + bias)[:, 2, :, 2].diagonal()))
    limit_per_m: Real | float = 0.0
    if settings.range_m == "auto":
        is_near = kappa > NEAR_DEVIATIONS * std_per_m
        limit_per_m = Curvature(kappa, std_per_m).upper_limit_per_m * ~is_near
        kappa = kappa * is_near
    ids = tuple(path.source for path in paths)
    estimate = Estimate(
        onto_visible_disc(states[:, :2]),
        noise + systematic,
        np.diag([complex(path.snr) for path in paths]),
        doubts,
        dead_ports,
        inverse_range_per_m=kappa,
        inverse_range_std_per_m=std_per_m * (kappa > 0),
        inverse_range_limit_per_m=limit_per_m,
        echoes=_echoes(belief, ids, now_s),
        seen_from_m=aperture.centre_m,
        budget={"noise": noise, "systematic": systematic},
    )
    heard = {
        row: TrackState.MERGED if group[1:] else TrackState.TRACKING
        for group in reading.groups
        for row in group
    }
    standing = tuple(
        heard.get(row)
        or (TrackState.LOST if now_s - path.heard_s > settings.coast_s else TrackState.COASTING)
        for row, path in zip(rows, paths, strict=True)
    )
    return Tracks(now_s, estimate, ids, standing, states[:, 3:5], aperture.lobe_radius)


def _echoes(belief: Belief, ids: tuple[int, ...], now_s: float) -> tuple[Echo, ...]:
    echoes = []
    for row, path in enumerate(belief.paths):
        if path.is_echo and path.heard_s == now_s:
            point = belief.motion.states[row, :3]
            variance = belief.motion.own_covariance(row)[2, 2] + path.bias[2, 2]
            is_near = point[2] > NEAR_DEVIATIONS * np.sqrt(abs(variance))
            range_m = 1 / float(point[2]) if is_near else np.inf
            uv = onto_visible_disc(point[:2])
            echoes.append(Echo(ids.index(path.source), uv, range_m, path.gain))
    return tuple(sorted(echoes, key=lambda echo: (echo.source, -abs(echo.gain))))
