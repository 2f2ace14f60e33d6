"""Paths on which every pair of ports keeps the minimum spacing, all the way.

Ports are planned one after another. Each route avoids the ports that stay, the starts of those
not yet planned and the targets of those already planned, so waiting for the earlier ports always
works. The port then waits only as long as it must to pass each shared spot after them.
"""

from dataclasses import replace

import numpy as np
from scipy.optimize import linear_sum_assignment

from fas.arguments import checked
from fas.arrays import Mask, Real, lengths
from fas.constraints import Constraints
from fas.errors import InfeasibleError
from fas.geometry import TOLERANCE_M, distance_between_segments, distance_to_segment
from fas.paths.detour import find_detour
from fas.paths.plan import Plan, Route
from fas.paths.profile import MotionProfile

_PIECES_PER_SPACING = 4
_MOST_PIECES = 4096
_MOST_ATTEMPTS = 8
_OPENING_REACH = 4.0  # spacings; a port that leaves from this near may have opened a way


@checked
def assign_ports(constraints: Constraints, layouts_m: Real) -> Real:
    """The same positions (..., N, 2), dealt to the movable ports so that squared travel is least.

    Each port keeps within its reach and travel. If no other order is feasible, nothing changes.
    """
    movable = constraints.movable
    assigned_m = layouts_m.reshape(-1, *layouts_m.shape[-2:]).copy()
    targets_m, reach_m = assigned_m[:, None, movable], constraints.port_reach_m[movable, None]
    travel_m = lengths(targets_m - constraints.standby_m[movable, None])
    beyond_m = lengths(targets_m - targets_m.clip(reach_m[:, :, 0], reach_m[:, :, 1]))
    barred = (beyond_m > TOLERANCE_M) | (travel_m > constraints.max_port_travel_m + TOLERANCE_M)
    costs = travel_m**2 + barred * (1 + np.sum(travel_m**2))
    orders = np.array([linear_sum_assignment(cost)[1] for cost in costs])
    chosen = np.arange(len(orders))[:, None], np.arange(len(movable)), orders
    too_far = travel_m[chosen].sum(axis=1) > constraints.max_total_travel_m + TOLERANCE_M
    orders[too_far | barred[chosen].any(axis=1)] = np.arange(len(movable))
    assigned_m[:, movable] = assigned_m[chosen[0], movable[orders]]
    return assigned_m.reshape(layouts_m.shape)


@checked
def plan_move(
    constraints: Constraints,
    target_m: Real,
    profile: MotionProfile,
    *,
    start_m: Real | None = None,
    slack_s: float = 0.0,
) -> Plan:
    """Plan every port's way to its own row of `target_m`.

    Args:
        constraints: The spacing to keep and each port's reach.
        target_m: The layout to end in, (N, 2).
        profile: How the ports run each straight leg.
        start_m: The layout to start from; standby by default.
        slack_s: The spacing still holds if one port runs this much late against another.

    Raises:
        InfeasibleError: If the target breaks a constraint, or the ports shut each other in.
    """
    constraints.require(target_m)
    start_m = constraints.standby_m if start_m is None else start_m
    urgency = np.zeros(len(start_m))
    for attempt in range(1, _MOST_ATTEMPTS + 1):
        layout_m, shut_in = start_m.copy(), np.zeros(len(start_m), dtype=bool)
        routes: list[Route] = []
        while route := _next_route(constraints, layout_m, target_m, profile, urgency, shut_in):
            delay_s = _least_delay_s(route, routes, constraints.min_spacing_m, slack_s)
            routes.append(replace(route, delay_s=delay_s))
            layout_m[route.index] = target_m[route.index]
            from_gap_m = lengths(np.stack([start_m, target_m]) - start_m[route.index]).min(axis=0)
            shut_in &= from_gap_m > _OPENING_REACH * constraints.min_spacing_m
        stranded = lengths(target_m - layout_m) > TOLERANCE_M
        if not stranded.any():
            return Plan(start_m, tuple(routes))
        urgency[stranded] = attempt  # others closed their way, so next time they go first
    raise InfeasibleError(
        f"No path within its reach takes port {stranded.argmax() + 1} to its target while "
        f"keeping {constraints.min_spacing_m * 1e3:.4g} mm from the other ports."
    )


def _next_route(
    constraints: Constraints,
    layout_m: Real,
    target_m: Real,
    profile: MotionProfile,
    urgency: Real,
    shut_in: Mask,
) -> Route | None:
    """The port to go next, if any can: urgent, in nobody's way once there, straight, and long.

    Those that find no way are marked in `shut_in`, and are then tried last: a vain search is dear.
    """
    spacing_m = constraints.min_spacing_m
    travel_m = lengths(target_m - layout_m)
    pending = np.flatnonzero(travel_m > TOLERANCE_M)
    starts_m, ends_m = layout_m[pending], target_m[pending]
    others = np.arange(len(layout_m))[:, None] != pending

    def crowds(points_m: Real, run_starts_m: Real) -> Mask:
        distances_m = distance_to_segment(points_m[:, None], run_starts_m, ends_m)
        return distances_m < spacing_m - TOLERANCE_M

    obstructed = (crowds(layout_m, starts_m) & others).any(axis=0)
    occupied = (crowds(layout_m, ends_m) & others).any(axis=0)
    would_block = (crowds(ends_m, starts_m) & others[pending]).any(axis=1)
    keys = -travel_m[pending], obstructed, would_block, -urgency[pending], shut_in[pending]
    for choice in np.lexsort(keys):
        index, ends = int(pending[choice]), np.stack([starts_m[choice], ends_m[choice]])
        if not obstructed[choice]:
            return Route(index, ends, profile)
        if not occupied[choice]:
            obstacles_m, reach_m = layout_m[others[:, choice]], constraints.port_reach_m[index]
            waypoints_m = find_detour(ends, obstacles_m, spacing_m, reach_m, profile)
            if waypoints_m is not None:
                return Route(index, waypoints_m, profile)
            shut_in[index] = True
    return None


def _least_delay_s(route: Route, earlier: list[Route], spacing_m: float, slack_s: float) -> float:
    """The wait after which `route` reaches each spot only when the earlier ports have left it."""
    if not earlier:
        return 0.0
    legs = [(other, leg) for other in earlier for leg in range(len(other.legs_m))]
    theirs_m = np.array([other.waypoints_m[leg : leg + 2] for other, leg in legs])
    delay_s = 0.0
    for own in range(len(route.legs_m)):
        gaps_m = distance_between_segments(route.waypoints_m[own : own + 2], theirs_m)
        for near in np.flatnonzero(gaps_m < spacing_m - TOLERANCE_M):
            delay_s = max(delay_s, _yield_s(route, own, *legs[near], spacing_m) + slack_s)
    return delay_s


def _yield_s(route: Route, own: int, other: Route, leg: int, spacing_m: float) -> float:
    """The most by which `route`, on its leg `own`, would come too early for `other` on `leg`.

    The own leg is cut into short pieces. Round each lies a disc that takes in everything too close
    to the piece, and the other port must have left the disc before this one enters the piece.
    """
    length_m, other_length_m = route.legs_m[own], other.legs_m[leg]
    pieces = min(int(_PIECES_PER_SPACING * length_m / spacing_m) + 1, _MOST_PIECES)
    entries = np.arange(pieces) / pieces
    start_m, end_m = route.waypoints_m[own : own + 2]
    centres_m = start_m + (entries[:, None] + 0.5 / pieces) * (end_m - start_m)
    radius_m = spacing_m + length_m / pieces / 2

    other_start_m, other_end_m = other.waypoints_m[leg : leg + 2]
    near = distance_to_segment(centres_m, other_start_m, other_end_m) < radius_m
    offsets_m = centres_m[near] - other_start_m
    along_m = offsets_m @ (other_end_m - other_start_m) / other_length_m
    half_chord_m = np.sqrt(np.maximum(radius_m**2 - lengths(offsets_m) ** 2 + along_m**2, 0.0))
    left_s = other.times_s[leg] + other.profile.elapsed_s(along_m + half_chord_m, other_length_m)
    entered_s = route.times_s[own] + route.profile.elapsed_s(entries[near] * length_m, length_m)
    return float(np.max(left_s - entered_s, initial=-np.inf))
