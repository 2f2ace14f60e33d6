"""When a tracker moves ports, and which: only if the gain outweighs the looks that are lost."""

import math
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

import fas
from fas.arrays import Real, lengths
from fas.geometry import TOLERANCE_M
from fas.tracking.tracks import Tracks
from fas.tracking.worth import gain, log_error
from hil.motion.mechanics import Mechanics

_FORECAST_TIMES = 8
_FORESIGHT_S = 20.0  # beyond which no course is trusted
_FORESIGHT_DEG = 30.0
_CLUTTER = 0.01  # so that a design keeps its sidelobes down, for echoes and for slips


@dataclass(frozen=True, eq=False)
class Move:
    """A change of layout.

    Attributes:
        plan: The ports' ways.
        home: The way from there to standby, without which no move is made.
        gain: The share by which it is expected to cut the error, net of the looks that it costs.
    """

    plan: fas.Plan
    home: fas.Plan
    gain: float

    @property
    def ports(self) -> tuple[int, ...]:
        """Those that move, counting from 1."""
        return tuple(sorted(route.index + 1 for route in self.plan.routes))


@dataclass(frozen=True, eq=False)
class Relocation:
    """Chooses a tracker's moves.

    Attributes:
        manifold: The array's response.
        constraints: Where the ports may go.
        mechanics: How they get there.
        layouts_m: Gives good layouts for a prior, best first.
        snapshots: Those of one look.
        ports_at_once: How many may move together, once the array is deployed.
        min_gain: The least `Move.gain` for which to move.
        horizon_s: The longest time over which a move may earn its cost back.
    """

    manifold: fas.Manifold
    constraints: fas.Constraints
    mechanics: Mechanics
    layouts_m: Callable[[fas.Sources], list[Real]]
    snapshots: int
    ports_at_once: int = 2
    min_gain: float = 0.1
    horizon_s: float = 120.0

    def log_error(self, tracks: Tracks, layouts_m: Real, left_s: float) -> Real:
        """The log of the error that one look of layouts (..., N, 2) will typically have."""
        return self._log_error(self._forecast(tracks, left_s), layouts_m)

    def propose(self, tracks: Tracks, layout_m: Real, left_s: float) -> Move | None:
        """The best move from a layout, with so long left to track; None if none pays."""
        forecast = self._forecast(tracks, left_s)
        designs_m = self.layouts_m(replace(forecast, clutter=_CLUTTER))
        is_parked = np.array_equal(layout_m, self.constraints.standby_m)
        if is_parked:
            targets_m = self._deployments_m(designs_m)
        else:
            targets_m = self._exchanges_m(forecast, layout_m, designs_m[0])
        horizon_s = min(left_s, self.horizon_s)
        moves = []
        for target_m in targets_m:
            with suppress(fas.InfeasibleError):
                moves.append(self._move(forecast, layout_m, target_m, horizon_s, is_parked))
                if is_parked and moves[-1].gain > self.min_gain:
                    break
        paying = [move for move in moves if move.plan.routes and move.gain > self.min_gain]
        return max(paying, key=lambda move: move.gain, default=None)

    def _deployments_m(self, designs_m: list[Real]) -> Iterator[Real]:
        """The designs; and then the best drawn in, should there be no time to go all the way."""
        yield from designs_m
        standby_m = self.constraints.standby_m
        for share in (0.5, 0.25):
            part_way_m = standby_m + share * (designs_m[0] - standby_m)
            yield self.constraints.repair(part_way_m, 1.02 * self.constraints.min_spacing_m)

    def _exchanges_m(self, forecast: fas.Sources, layout_m: Real, design_m: Real) -> Iterator[Real]:
        """The layout with one port, then two and so on, at the best places of a design."""
        movable = self.constraints.movable.tolist()
        free, places = set(movable), set(movable)
        for _ in range(self.ports_at_once):
            trials = []
            for port in sorted(free):
                for place in sorted(places & {port} if self.mechanics.sites else places):
                    trial_m = layout_m.copy()
                    trial_m[port] = design_m[place]
                    is_elsewhere = lengths(trial_m[port] - layout_m[port]) > TOLERANCE_M
                    if is_elsewhere and not self.constraints.violations(trial_m):
                        trials.append((port, place, trial_m))
            if not trials:
                return
            errors = self._log_error(forecast, np.array([trial[2] for trial in trials]))
            port, place, layout_m = trials[int(errors.argmin())]
            free.remove(port)
            places.remove(place)
            yield layout_m

    def _move(
        self,
        forecast: fas.Sources,
        layout_m: Real,
        target_m: Real,
        horizon_s: float,
        is_parked: bool,
    ) -> Move:
        constraints, mechanics = self.constraints, self.mechanics
        plan = mechanics.plan(constraints, target_m, layout_m)
        still_m = np.delete(layout_m, [route.index for route in plan.routes], axis=0)
        now, during, after = (
            float(self._log_error(forecast, ports_m))
            for ports_m in (layout_m, still_m, plan.target_m)
        )
        home = plan.reverse
        if not is_parked:
            home = mechanics.plan(constraints, constraints.standby_m, plan.target_m)
        move_s = plan.duration_s + mechanics.settling_s
        return Move(plan, home, gain(now, during, after, move_s, horizon_s))

    def _forecast(self, tracks: Tracks, left_s: float) -> fas.Sources:
        fastest_deg_s = float(tracks.rate_deg_s[tracks.held].max())
        crossing_s = _FORESIGHT_DEG / fastest_deg_s if fastest_deg_s else math.inf
        span_s = min(left_s, self.horizon_s, _FORESIGHT_S, crossing_s)
        return tracks.forecast(np.linspace(0, span_s, _FORECAST_TIMES + 1)[1:].tolist())

    def _log_error(self, forecast: fas.Sources, layouts_m: Real) -> Real:
        centre_m = self.constraints.seed_m.mean(axis=0)
        return log_error(self.manifold, layouts_m, centre_m, forecast, self.snapshots)
