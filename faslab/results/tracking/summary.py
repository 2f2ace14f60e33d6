"""The figures of a track, tallied as it runs."""

import math
from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass

import fas
from fas.presenting import Presentable
from fas.tracking.tracks import TrackState
from faslab.results.tracking.updates import TrackUpdate

_INSIDE_95 = -2 * math.log(0.05)
_HEARD = TrackState.TRACKING, TrackState.MERGED


@dataclass(frozen=True)
class TrackSummary(Presentable):
    """The figures of a track. Those that need the truth are NaN without it.

    Attributes:
        updates: Their number.
        updates_per_s: Per second of the bench's time, from the first to the last.
        acquired_s: When the deployed array first held a track; or any array, if none was deployed.
        great_circle_rmse_deg: The error on the sky from then on, of the sources that are on the
            air and have a track that is not lost.
        great_circle_std_deg: The RMS of the deviations that were reported from then on, for the
            tracks that were heard.
        whole_run_rmse_deg: The error from the first update on.
        lost_fraction: The share of updates that have a lost track, or no track.
        missed_fraction: The share in which a source on the air has no track, or only a lost one.
        wrong_lobe_fraction: The share in which a track is heard, is further off than the main
            lobe's radius, and is not doubted as ambiguous.
        coverage: The share of 95% regions that hold the truth, of all tracks that are not lost.
        id_changes: How often a source came to be tracked under another id.
        tracks: How many ids were given.
        moves: How many moves were begun.
    """

    updates: int
    updates_per_s: float
    acquired_s: float
    great_circle_rmse_deg: float
    great_circle_std_deg: float
    whole_run_rmse_deg: float
    lost_fraction: float
    missed_fraction: float
    wrong_lobe_fraction: float
    coverage: float
    id_changes: int | None
    tracks: int
    moves: int

    @classmethod
    def of(cls, updates: Iterable[TrackUpdate]) -> "TrackSummary":
        """The summary of updates, of which none is kept."""
        tally = Tally()
        for update in updates:
            tally.add(update)
        return tally.summary()

    def rows(self) -> list[tuple[str, str]]:
        """The figures that are known, for people to read."""
        rows = [
            ("Updates", self.updates, f"{self.updates:,}"),
            ("Updates a second", self.updates_per_s, f"{self.updates_per_s:.1f}"),
            ("Acquired at", self.acquired_s, f"{self.acquired_s:.2f} s"),
            (
                "RMSE on the sky since",
                self.great_circle_rmse_deg,
                f"{self.great_circle_rmse_deg:.3g}°",
            ),
            (
                "Reported deviation since",
                self.great_circle_std_deg,
                f"{self.great_circle_std_deg:.3g}°",
            ),
            ("RMSE of the whole run", self.whole_run_rmse_deg, f"{self.whole_run_rmse_deg:.3g}°"),
            ("95% regions that hold the truth", self.coverage, f"{self.coverage:.1%}"),
            ("With a track lost, or none", self.lost_fraction, f"{self.lost_fraction:.1%}"),
            ("With a source missed", self.missed_fraction, f"{self.missed_fraction:.1%}"),
            (
                "On a wrong lobe unawares",
                self.wrong_lobe_fraction,
                f"{self.wrong_lobe_fraction:.1%}",
            ),
            ("Changes of id", self.id_changes, f"{self.id_changes}"),
            ("Tracks", self.tracks, f"{self.tracks}"),
            ("Moves", self.moves, f"{self.moves}"),
        ]
        return [(name, text) for name, value, text in rows if value is not None and value == value]


class Mean:
    """A running mean; NaN while it is empty."""

    def __init__(self) -> None:
        self.total = 0.0
        self.count = 0

    def add(self, value: float) -> None:
        """Take in one more value."""
        self.total += value
        self.count += 1

    @property
    def value(self) -> float:
        """The mean so far."""
        return self.total / self.count if self.count else math.nan


class Tally:
    """Sums over updates, in memory that does not grow with their number.

    Attributes:
        means: The running mean behind each figure, by the name of that.
    """

    def __init__(self) -> None:
        self.means: defaultdict[str, Mean] = defaultdict(Mean)
        self._first_s = self._acquired_s = math.nan
        self._last: TrackUpdate | None = None
        self._is_deployed = False
        self._ids: dict[int, int] = {}  # of each source's track, when that was last heard alone
        self._id_changes = 0
        self._tracks = 0
        self._moves = 0

    def add(self, update: TrackUpdate) -> None:
        """Take in the next update."""
        tracks, last = update.tracks, self._last
        self._last = update
        if last is None:
            self._first_s = update.time_s
        self._moves += update.move is not None and (last is None or update.move is not last.move)
        self._tracks = max([self._tracks, *tracks.ids])
        if last is not None and not self._is_deployed and update.layout_m is not last.layout_m:
            self._is_deployed = True
            self._acquired_s = math.nan
            self.means["great_circle_rmse_deg"] = Mean()
            self.means["great_circle_std_deg"] = Mean()
        if math.isnan(self._acquired_s) and tracks.held:
            self._acquired_s = update.time_s
        self.means["lost_fraction"].add(not tracks.ids or TrackState.LOST in tracks.states)
        blocks = tracks.estimate.covariance_uv.tolist()
        for row, (u, v) in enumerate(tracks.estimate.uv.tolist()):
            if tracks.states[row] in _HEARD:
                self.means["great_circle_std_deg"].add(
                    _sky_variance_deg2(u, v, _block(blocks, row))
                )
        if update.scene_uv is not None:
            self._score(update, blocks)

    def summary(self) -> TrackSummary:
        """The figures so far."""
        means = self.means
        updates = means["lost_fraction"].count
        span_s = self._last.time_s - self._first_s if self._last else 0.0
        return TrackSummary(
            updates=updates,
            updates_per_s=(updates - 1) / span_s if span_s else math.nan,
            acquired_s=self._acquired_s,
            great_circle_rmse_deg=math.sqrt(means["great_circle_rmse_deg"].value),
            great_circle_std_deg=math.sqrt(means["great_circle_std_deg"].value),
            whole_run_rmse_deg=math.sqrt(means["whole_run_rmse_deg"].value),
            lost_fraction=means["lost_fraction"].value,
            missed_fraction=means["missed_fraction"].value,
            wrong_lobe_fraction=means["wrong_lobe_fraction"].value,
            coverage=means["coverage"].value,
            id_changes=self._id_changes if means["missed_fraction"].count else None,
            tracks=self._tracks,
            moves=self._moves,
        )

    def _score(self, update: TrackUpdate, covariance: list[list[float]]) -> None:
        assert update.scene_uv is not None
        assert update.on_air is not None
        tracks, matches, means = update.tracks, update.matches, self.means
        offsets = (tracks.estimate.uv - update.scene_uv[:, None]).tolist()
        is_astray = False
        for source, row in matches.items():
            squared_deg2 = float(update.errors_deg[source, row]) ** 2
            means["great_circle_rmse_deg"].add(squared_deg2)
            means["whole_run_rmse_deg"].add(squared_deg2)
            if tracks.states[row] in _HEARD:
                is_astray |= math.hypot(*offsets[source][row]) > tracks.lobe_radius
            if tracks.states[row] is TrackState.TRACKING and _is_clear(update, source, row):
                self._id_changes += self._ids.get(source, tracks.ids[row]) != tracks.ids[row]
                self._ids[source] = tracks.ids[row]
        means["missed_fraction"].add(len(matches) < update.on_air.sum())
        is_doubted = fas.Doubt.AMBIGUOUS in tracks.estimate.doubts
        means["wrong_lobe_fraction"].add(is_astray and not is_doubted)

        # A track with no source on the air answers for the one that it had. A ghost holds nothing.
        sources = {number: source for source, number in self._ids.items()}
        sources |= {tracks.ids[row]: source for source, row in matches.items()}
        for row in tracks.held:
            own = sources.get(tracks.ids[row])
            block = _block(covariance, row)
            means["coverage"].add(own is not None and _is_inside(offsets[own][row], block))


def _is_clear(update: TrackUpdate, source: int, row: int) -> bool:
    """Whether a track is much nearer its source than any other, so that the pairing is sure."""
    errors_deg = update.errors_deg[:, row].tolist()
    return all(3 * errors_deg[source] < error for i, error in enumerate(errors_deg) if i != source)


def _block(covariance: list[list[float]], row: int) -> tuple[float, float, float]:
    """One track's variance of u, covariance, and variance of v."""
    u, v = 2 * row, 2 * row + 1
    return covariance[u][u], covariance[u][v], covariance[v][v]


def _is_inside(offset: list[float], block: tuple[float, float, float]) -> bool:
    u, v = offset
    uu, uv, vv = block
    return vv * u * u - 2 * uv * u * v + uu * v * v <= _INSIDE_95 * (uu * vv - uv * uv)


def _sky_variance_deg2(u: float, v: float, block: tuple[float, float, float]) -> float:
    uu, uv, vv = block
    rising = (uu * u * u + 2 * uv * u * v + vv * v * v) / max(1 - u * u - v * v, 1e-12)
    return math.degrees(1) ** 2 * min(uu + vv + rising, math.pi**2 / 3)
