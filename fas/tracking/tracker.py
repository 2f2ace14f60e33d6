"""The tracker: predict, read the look, search the sky if that leaves too much, and update."""

import math
from collections.abc import Container
from dataclasses import replace

import numpy as np

from fas.errors import InputError
from fas.estimation.assumptions import Assumptions
from fas.estimation.estimator import estimate
from fas.estimation.look import Look
from fas.estimation.result import Doubt
from fas.response.manifold import Aperture
from fas.tracking.association import is_firm, reconciled
from fas.tracking.audit import Audit
from fas.tracking.belief import Belief
from fas.tracking.channels import Channels
from fas.tracking.hearing import as_if_at_once, hear
from fas.tracking.identity import identified
from fas.tracking.inputs import TimedLook, TrackSettings
from fas.tracking.reading import Hearing, Reading, read
from fas.tracking.strain import Strain
from fas.tracking.tracks import Tracks, tracks_of

_AUDIT_S = 0.5
_STALE_WIDENING = 2.0  # the factor by which the misfit may change before its bias is redone
_BETTER_NATS = 2.0
_NATS_PER_PATH = 3.0  # twice what a firm track gains on average by forgetting its prediction
_BETTER_SHARE = 0.5  # under a model error a sidelobe often fits a little better
_RETRY_LOBES = 0.5  # a coasting track that is known this well is tried before any search
_OLD_BIAS = 4.0  # times its variance, so that it cannot hold back the new layout


class Tracker:
    """Follows sources through a sequence of looks, of any layouts. Its memory does not grow.

    Args:
        settings: What it may assume.
        seed: The aperture of the looks' first channels, if those are a compact array that never
            moves. It then confines each search, and keeps watch on the lobes.
    """

    def __init__(self, settings: TrackSettings | None = None, seed: Aperture | None = None) -> None:
        self._settings = settings = settings or TrackSettings()
        self._assumptions = Assumptions(settings.range_m, settings.echoes)
        self._seed = seed
        self._belief = Belief()
        self._next_id = 1
        self._most_clear = 0
        self._channels: Channels | None = None
        self._strain = Strain()
        self._audit: Audit | None = None
        self._widening = 1.0
        self._last: Reading | None = None

    def update(self, timed: TimedLook) -> Tracks:
        """Take in the next look, which must be later than the last."""
        if not timed.time_s > self._last_s:
            raise InputError(
                f"The look at {timed.time_s:g} s is no later than the one at {self._last_s:g} s."
            )
        self._predict(timed.time_s)
        look = as_if_at_once(timed, self._belief)
        if not look.covariance.any():  # a receiver that dropped out has heard as little as noise
            look = Look.of_noise(look.aperture, look.n_snapshots or 1)
        channels = self._listen(look, timed.time_s)
        hearing = hear(
            timed,
            channels.look(look, channels.plain),
            self._belief,
            self._last.hearing.rank if self._last else 0,
            channels.most_sources,
            math.radians(self._settings.rate_deg_s),
        )
        reading = read(hearing, self._belief, self._candidates(hearing))
        audit = self._audit
        if audit is None or reading.groups != audit.reading.groups:
            audit = self._audited(reading, channels, look)
        is_doubted = audit.seed_dissents or self._is_ambiguous(reading)
        if hearing.rank and (
            self._strain.calls_for_search(reading, is_doubted=is_doubted) or self._is_loose(reading)
        ):
            reading = self._search(reading, channels, look)
            audit = self._audited(reading, channels, look)
        self._take_in(reading, audit, channels)
        doubts = self._doubts(reading, audit)
        return tracks_of(
            self._belief, reading, self._settings, doubts, channels.dead_ports, timed.time_std_s
        )

    @property
    def _last_s(self) -> float:
        return self._last.hearing.time_s if self._last else -math.inf

    def _predict(self, time_s: float) -> None:
        """Forget the paths that have been unheard for too long, and move the others on."""
        settings = self._settings
        kept = [
            row
            for row, path in enumerate(self._belief.paths)
            if self._last_s - path.heard_s <= settings.coast_s + settings.forget_s
        ]
        kept_ids = {self._belief.paths[row].source for row in {*kept} & {*self._belief.sources}}
        belief = self._belief.only([r for r in kept if self._belief.paths[r].source in kept_ids])
        if belief.paths:
            rate_deg_s = max(settings.rate_deg_s, TrackSettings.rate_deg_s)
            motion = belief.motion.reined_in(math.radians(rate_deg_s))
            belief = replace(belief, motion=motion.predicted(time_s - self._last_s))
        self._belief = belief

    def _listen(self, look: Look, time_s: float) -> Channels:
        """The look's live channels. An audit falls due with time, or when other ports are heard."""
        last = self._channels
        if self._audit is not None and time_s >= self._audit.reading.hearing.time_s + _AUDIT_S:
            self._audit = None
        if last is not None and self._audit is not None and last.still_hold(look):
            return last
        self._channels = channels = Channels.of(look, self._assumptions, self._seed, last)
        if last is not None and not np.array_equal(channels.heard_m, last.heard_m):
            self._loosen(range(len(self._belief.paths)))
            self._strain = Strain()
            self._audit = None
        return channels

    def _loosen(self, rows: Container[int]) -> None:
        """Own up to the biases that are in these paths' states, as the next looks have others."""
        paths = enumerate(self._belief.paths)
        loose = [_OLD_BIAS * (row in rows) * path.bias for row, path in paths]
        self._belief = replace(self._belief, motion=self._belief.motion.loosened(loose))

    def _candidates(self, hearing: Hearing) -> list[int]:
        """The sources that the last look heard; and those that may be back, if there is room."""
        belief, aperture = self._belief, hearing.state.aperture
        rows = [row for row in belief.sources if belief.paths[row].heard_s == self._last_s]
        if hearing.rank > len(rows):
            unheard = (row for row in belief.sources if row not in rows)
            return rows + [r for r in unheard if belief.spread_in_lobes(r, aperture) < _RETRY_LOBES]
        return rows

    def _audited(self, reading: Reading, channels: Channels, look: Look) -> Audit:
        seed = None if channels.seed is None else channels.look(look, channels.seed)
        self._audit = Audit(reading, channels.aperture, self._assumptions.finds_range, seed)
        self._strain.allowance = self._audit.allowance
        return self._audit

    def _is_ambiguous(self, reading: Reading) -> bool:
        return any(self._belief.paths[row].ambiguity is not None for row in reading.rows)

    def _is_loose(self, reading: Reading) -> bool:
        """Whether a new layout has narrower lobes than the prediction can choose between."""
        if self._last is None or not self._strain.is_new:
            return False
        return not all(is_firm(self._belief, reading, row) for row in reading.rows)

    def _search(self, reading: Reading, channels: Channels, look: Look) -> Reading:
        """Estimate afresh, and go by that if it explains the look better than the tracks do."""
        settings = self._settings
        found = estimate(
            *(channels.look(look, own) for own in (channels.seed, channels.aperture) if own),
            sources=min(max(reading.hearing.rank, reading.count), channels.most_sources),
            range_m=settings.range_m,
            echoes=settings.echoes,
        )
        belief, trial = reconciled(self._belief, reading, found, settings, self._next_id)
        firm = sum(is_firm(self._belief, reading, row) for row in reading.rows)
        needed = _BETTER_NATS + _NATS_PER_PATH * firm
        if len(trial.groups) <= len(reading.groups):
            needed = max(
                needed, _BETTER_SHARE * (trial.excess - trial.by_noise) / (1 - _BETTER_SHARE)
            )
        if self._is_ambiguous(reading) or firm < len(reading.rows):
            needed = -_BETTER_NATS if Doubt.AMBIGUOUS not in found.doubts else needed
        is_better = reading.excess - trial.excess > needed
        if is_better:
            self._belief = belief
            self._next_id = max([self._next_id, *(path.source + 1 for path in belief.paths)])
            self._strain.forget()
        self._strain.searched(trial if is_better else reading)
        return trial if is_better else reading

    def _take_in(self, reading: Reading, audit: Audit, channels: Channels) -> None:
        if self._last is not None and reading.groups != self._last.groups:
            self._strain.forget()
            self._loosen([row for group in reading.groups if group[1:] for row in group])
        self._strain.note(reading)
        widening = self._strain.widening(reading)
        is_stale = not 1 / _STALE_WIDENING < widening / self._widening < _STALE_WIDENING
        if audit.reading is not reading and (is_stale or (widening > 1) != (self._widening > 1)):
            audit = Audit(reading, channels.aperture, audit.finds_range)
        changed = reading.changed_paths(self._belief)
        if audit.reading is reading:
            self._widening = widening
            for group, bias in zip(reading.groups, audit.biases(widening), strict=True):
                changed |= {row: replace(changed[row], bias=bias) for row in group}
        self._belief = self._belief.with_changed(changed)
        if reading.measurement is not None:
            motion = self._belief.motion.updated(reading.measurement.widened(widening))
            self._belief = replace(self._belief, motion=motion)
        self._belief = identified(self._belief, reading)
        clear = sum(not self._belief.paths[row].rivals for [row, *_] in reading.source_groups)
        self._most_clear = max(self._most_clear, clear)
        self._last = reading

    def _doubts(self, reading: Reading, audit: Audit) -> tuple[Doubt, ...]:
        if not reading.count:
            return (Doubt.NO_SIGNAL,)
        raised = {
            Doubt.UNRESOLVED: max(self._most_clear, reading.count) < self._settings.sources,
            Doubt.AMBIGUOUS: audit.seed_dissents or self._is_ambiguous(reading),
            Doubt.MISFIT: self._widening > 1,
        }
        return tuple(doubt for doubt, holds in raised.items() if holds)
