"""Watching a port come to rest, through its coupling to its neighbour."""

import numpy as np

from fas import Constraints, InfeasibleError, Plan
from fas.arrays import Real, lengths
from fas.paths.direct import straight_routes
from hil import Mechanics, check_plan, move
from hil.instruments import RfBench, Sweep, Terminal

WATCH_S = 1.0
"""How long a port is watched."""

_POINTS = 101
_NUDGE = 0.05  # wavelengths


class SettlingTrial:
    """One port goes out alone, comes back to standby, and is watched from its arrival.

    A small known step along the same line turns the change in S21 into a displacement.

    Raises:
        InfeasibleError: If the port cannot make those moves while the others stay parked.
    """

    def __init__(
        self,
        constraints: Constraints,
        mechanics: Mechanics,
        row: int,
        target_m: Real,
        wavelength_m: float,
    ) -> None:
        self.port, self._constraints, standby_m = row + 1, constraints, constraints.standby_m
        layout_m = standby_m.copy()
        layout_m[row] = target_m
        self._out = mechanics.plan(constraints, layout_m)
        if len(self._out.routes) != 1:
            raise InfeasibleError(f"Port {self.port} cannot move alone.")
        [route] = self._out.routes
        self._step_m = min(_NUDGE * wavelength_m, route.legs_m[0])
        layout_m[row] = standby_m[row] + np.diff(route.waypoints_m[:2], axis=0)[0] * (
            self._step_m / route.legs_m[0]
        )
        self._nudge = Plan(standby_m, straight_routes(standby_m, layout_m, mechanics.profile))
        check_plan(constraints, self._nudge)
        self._neighbour = int(np.argsort(lengths(standby_m - standby_m[row]))[1]) + 1

    @property
    def duration_s(self) -> float:
        """About how long it takes."""
        return 2 * self._out.duration_s + 2 * self._nudge.duration_s + 2 * WATCH_S

    def run(self, bench: RfBench, frequency_hz: float, power_dbm: float) -> Real:
        """The time since arrival and the displacement, (points, 2); no points if S21 is blind."""
        sweep = Sweep(frequency_hz, frequency_hz, _POINTS, _POINTS / WATCH_S, power_dbm)
        bench.switch.connect(Terminal.port(self.port), Terminal.port(self._neighbour))
        # The step comes first, so that the VNA is set up by the time that the port arrives.
        move(bench.stages, self._constraints, self._nudge)
        stepped = bench.vna.transmission(sweep)
        move(bench.stages, self._constraints, self._nudge.reverse)
        move(bench.stages, self._constraints, self._out)
        move(bench.stages, self._constraints, self._out.reverse, settle=False)
        arrived_s = bench.clock.now_s()
        ringing = bench.vna.transmission(sweep)
        # A VNA may drive its other port too. Spreading the points over all the time that it took
        # then overstates the settling time, which is the safe side.
        watched_s = max(bench.clock.now_s() - arrived_s, WATCH_S)

        at_rest = slice(_POINTS * 3 // 4, None)
        change = stepped[at_rest].mean() - ringing[at_rest].mean()
        if change == 0:
            return np.zeros((0, 2))
        displacement_m = ((ringing - ringing[at_rest].mean()) / change).real * self._step_m
        return np.column_stack([np.linspace(0, watched_s, _POINTS + 1)[1:], displacement_m])
