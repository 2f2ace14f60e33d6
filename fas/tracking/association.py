"""From a search of the sky to tracks: which of its paths are known, and which are new."""

import math
from dataclasses import replace
from itertools import count
from typing import NamedTuple

import numpy as np
from scipy.optimize import linear_sum_assignment

from fas.arrays import Real, lengths
from fas.directions.angles import source_blocks
from fas.estimation.result import Doubt, Estimate
from fas.response.wave import points_at
from fas.tracking.belief import Belief, Path
from fas.tracking.inputs import TrackSettings
from fas.tracking.reading import Reading, lobes_apart, read

_GATE_DEVIATIONS = 4.0
_SLIP_LOBES = 8.0  # how far off a track that is still heard may have slipped
_MOST_SLIP = 0.2  # in (u, v)
_SAME_LOBE = 0.3  # lobe radii
_START_LOBES = 0.5  # the deviation of a path that starts afresh, so that the look alone places it
_UNMATCHED = 1e6


class _Arrival(NamedTuple):
    """A path that a search found, its row if it is known, and whether it is where it should be."""

    path: Path
    point: Real
    row: int | None
    is_as_predicted: bool


def reconciled(
    belief: Belief, reading: Reading, found: Estimate, settings: TrackSettings, first_id: int
) -> tuple[Belief, Reading]:
    """The belief with the paths that a search found, and the look as it reads then.

    A source that is where it was predicted, with the same echoes, keeps all that is known of it.
    Any other keeps its id and its rate. Sources that were not found stay, unheard; such echoes go.
    """
    arrivals = _sources(belief, reading, found, first_id)
    ids = [arrival.path.source for arrival in arrivals]
    arrivals += _echoes(belief, reading, found, arrivals)
    upset = {arrival.path.source for arrival in arrivals if not arrival.is_as_predicted}
    held = {a.row: a.path for a in arrivals if a.row is not None and a.path.source not in upset}
    unheard = [row for row in belief.sources if belief.paths[row].source not in ids]
    revised = belief.with_changed(held).only(sorted([*held, *unheard]))
    for arrival in arrivals:
        if arrival.row not in held:
            revised = revised.with_path(arrival.path, *_start(belief, reading, settings, arrival))

    while True:  # a new source that the reading does not bear out is not born
        rows = [row for row in revised.sources if revised.paths[row].source in ids]
        trial = read(reading.hearing, revised, rows)
        heard = {revised.paths[row].source for row in trial.rows}
        kept = [r for r, p in enumerate(revised.paths) if p.source < first_id or p.source in heard]
        if len(kept) == len(revised.paths):
            return revised, trial
        revised = revised.only(kept)


def is_firm(belief: Belief, reading: Reading, row: int) -> bool:
    """Whether a path is predicted to well within the main lobe of the look."""
    return belief.spread_in_lobes(row, reading.hearing.state.aperture) < _SAME_LOBE


def _sources(belief: Belief, reading: Reading, found: Estimate, first_id: int) -> list[_Arrival]:
    new_ids = count(first_id)
    matches = _matches(belief, reading, found)
    blocks = source_blocks(found.covariance_uv)
    arrivals = []
    for index, point in enumerate(points_at(found.uv, found.inverse_range_per_m)):
        row = matches.get(index)
        path = (
            Path(next(new_ids), reading.hearing.time_s, 0.0) if row is None else belief.paths[row]
        )
        ambiguity = blocks[index] if Doubt.AMBIGUOUS in found.doubts else None
        path = replace(path, snr=10 ** (float(found.snr_db[index]) / 10), ambiguity=ambiguity)
        agrees = False
        if row is not None and _is_on_lobe(belief, reading, row, point):
            offset = point[:2] - belief.motion.states[row, :2]
            covariance = blocks[index] + belief.motion.own_covariance(row)[:2, :2]
            agrees = offset @ np.linalg.solve(covariance, offset) < _GATE_DEVIATIONS**2
        arrivals.append(_Arrival(path, point, row, agrees))
    return arrivals


def _echoes(
    belief: Belief, reading: Reading, found: Estimate, sources: list[_Arrival]
) -> list[_Arrival]:
    arrivals: list[_Arrival] = []
    now_s = reading.hearing.time_s
    for echo in found.echoes:
        host, point = sources[echo.source].path, np.array([*echo.uv, 1 / echo.range_m])
        taken = [arrival.row for arrival in arrivals]
        alike = (
            row
            for row, path in enumerate(belief.paths)
            if path.is_echo and path.source == host.source and row not in taken
        )
        row = next((row for row in alike if _is_on_lobe(belief, reading, row, point)), None)
        path = Path(host.source, now_s, host.snr) if row is None else belief.paths[row]
        path = replace(path, heard_s=now_s, gain=echo.gain)
        arrivals.append(_Arrival(path, point, row, row is not None))
    return arrivals


def _matches(belief: Belief, reading: Reading, found: Estimate) -> dict[int, int]:
    """For each source that was found and is known, its row in the belief."""
    rows, motion = belief.sources, belief.motion
    lobe_radius = reading.hearing.state.aperture.lobe_radius
    own = np.linalg.trace(source_blocks(found.covariance_uv))
    costs = np.empty((len(found.uv), len(rows)))
    for column, row in enumerate(rows):
        path, state = belief.paths[row], motion.states[row]
        variance = own + np.trace(motion.own_covariance(row)[:2, :2] + path.bias[:2, :2])
        variance += 0.0 if path.ambiguity is None else np.trace(path.ambiguity)
        # It may have turned right round as soon as it went unheard.
        reach = 2 * float(lengths(state[3:5])) * (reading.hearing.time_s - path.heard_s)
        reach += min(lobe_radius * (_SLIP_LOBES if row in reading.rows else 1.0), _MOST_SLIP)
        distances = lengths(found.uv - state[:2])
        is_near = distances < reach + _GATE_DEVIATIONS * np.sqrt(variance)
        variance += (_SAME_LOBE * min(lobe_radius, _MOST_SLIP)) ** 2
        costs[:, column] = np.where(is_near, distances**2 / variance + np.log(variance), _UNMATCHED)
    pairs = zip(*linear_sum_assignment(costs), strict=True)
    return {
        int(index): rows[column] for index, column in pairs if costs[index, column] < _UNMATCHED
    }


def _is_on_lobe(belief: Belief, reading: Reading, row: int, point: Real) -> bool:
    off = lobes_apart(reading.hearing.state.aperture, belief.motion.states[row, :3] - point)
    return bool(off < _SAME_LOBE) and is_firm(belief, reading, row)


def _start(
    belief: Belief, reading: Reading, settings: TrackSettings, arrival: _Arrival
) -> tuple[Real, Real]:
    """The state and covariance of a path that starts afresh where it was found."""
    aperture = reading.hearing.state.aperture
    is_free = settings.range_m == "auto" or (arrival.path.is_echo and settings.range_m != "far")
    size = 2 + is_free
    state = np.array([*arrival.point, 0.0, 0.0, 0.0])
    covariance = np.zeros((6, 6))
    information = aperture.point_covariance / _START_LOBES**2
    information = information + np.diag([1.0, 1.0, aperture.nearest_m**2])
    covariance[:size, :size] = np.linalg.inv(information[:size, :size])
    variances = np.full(3, math.radians(settings.rate_deg_s) ** 2)
    if (row := arrival.row) is not None:
        state[3:] = belief.motion.states[row, 3:]
        variances = belief.motion.own_covariance(row).diagonal()[3:] + 2 * state[3:] @ state[3:]
    covariance[3 : 3 + size, 3 : 3 + size] = np.diag(variances[:size])
    return state, covariance
