"""What the controller believes of its actuators."""

from dataclasses import dataclass, field
from typing import Literal

import fas
from fas.arrays import Real
from fas.design.discrete import snap
from fas.paths.direct import Switch, straight_routes
from fas.paths.sites import Sites


@dataclass(frozen=True)
class Mechanics:
    """What the controller believes of its actuators.

    Attributes:
        profile: How they run a straight leg.
        settling_s: The wait after arrival.
        slack_s: How late one may run without breaking the spacing or the deadline.
        sites: Where each can rest; empty if anywhere.
        motion: Whether ports cross the plane, run in their own channels, or are switched.
    """

    profile: fas.MotionProfile
    settling_s: float = 0.0
    slack_s: float = 0.0
    sites: Sites = field(default_factory=dict)
    motion: Literal["plane", "channel", "switch"] = "plane"

    def plan(
        self, constraints: fas.Constraints, layout_m: Real, start_m: Real | None = None
    ) -> fas.Plan:
        """The move from standby, or from `start_m`, to a layout or to the sites nearest to it.

        Raises:
            InfeasibleError: If there is no way there.
        """
        if self.sites:
            layout_m = snap(constraints, self.sites, layout_m)
        if self.motion == "plane":
            return fas.plan_move(
                constraints, layout_m, self.profile, start_m=start_m, slack_s=self.slack_s
            )
        start_m = constraints.standby_m if start_m is None else start_m
        return self.plan_of(start_m, straight_routes(start_m, layout_m, self.profile))

    def plan_of(self, start_m: Real, routes: tuple[fas.Route, ...]) -> fas.Plan:
        """The move that these routes make."""
        return (Switch if self.motion == "switch" else fas.Plan)(start_m, routes)
