"""The one way to move the stages: checked first, and stopped on any fault."""

import math
from collections.abc import Generator, Iterator
from contextlib import contextmanager

from fas import Constraints, InfeasibleError, Plan
from fas.geometry import TOLERANCE_M
from fas.paths.plan import CHECK_ACCURACY_M
from hil.bench import Stages, SteppedStages
from hil.errors import InstrumentError, StoppedError
from hil.observer import observer
from hil.timeline import Event


def move(
    stages: Stages, constraints: Constraints, plan: Plan, *, settle: bool = True
) -> list[Event]:
    """Check a plan, and that the stages stand where it begins, then carry it out.

    Raises:
        InfeasibleError: If the plan breaks a constraint.
        StoppedError: If the stages are stopped meanwhile, or were and have not been reset.
        InstrumentError: On a fault, which stops them.
    """
    with _checked(stages, constraints, plan):
        return stages.follow(plan, settle=settle)


def moving(stages: Stages, constraints: Constraints, plan: Plan) -> Generator[float, None, None]:
    """`move`, in the steps of `SteppedStages.following`. To close it early stops the stages.

    Stages that cannot be stepped make the whole move at once, and give no step.
    """
    with _checked(stages, constraints, plan):
        if isinstance(stages, SteppedStages):
            yield from stages.following(plan)
        else:
            stages.follow(plan)


@contextmanager
def _checked(stages: Stages, constraints: Constraints, plan: Plan) -> Iterator[None]:
    if _is_stopped(stages):
        raise StoppedError
    check_plan(constraints, plan)
    with observer().moving(plan), stopping_on_fault(stages):
        require_at(stages, plan)
        yield


def check_plan(constraints: Constraints, plan: Plan) -> None:
    """Raise InfeasibleError unless the plan keeps to every port's reach and to the spacing."""
    constraints.require(plan.target_m)
    for route in plan.routes:
        (low_x, low_y), (high_x, high_y) = constraints.port_reach_m[route.index].tolist()
        # The first waypoint is where the port already is, which may be anywhere.
        first_m, *later_m = route.waypoints_m.tolist()
        for x, y in later_m:
            nearest_m = min(max(x, low_x), high_x), min(max(y, low_y), high_y)
            if not math.dist((x, y), nearest_m) <= TOLERANCE_M:
                raise InfeasibleError(f"The path of port {route.index + 1} leaves its reach.")
        if not math.dist(first_m, plan.start_m[route.index].tolist()) <= TOLERANCE_M:
            raise InfeasibleError(f"The path of port {route.index + 1} starts away from the port.")
    if plan.closest_approach_m < constraints.min_spacing_m - CHECK_ACCURACY_M:
        raise InfeasibleError(
            f"The move would bring two ports within {plan.closest_approach_m * 1e3:.4g} mm; the "
            f"minimum spacing is {constraints.min_spacing_m * 1e3:.4g} mm."
        )


def require_at(stages: Stages, plan: Plan) -> None:
    """Raise InstrumentError unless every stage reports the plan's starting position."""
    for index, position_m in stages.positions_m().items():
        off_m = math.dist(position_m, plan.start_m[index])
        if not off_m <= stages.tolerance_m:
            raise InstrumentError(
                f"The stage of port {index + 1} is {off_m * 1e3:.4g} mm from where its move "
                "begins, so nothing was moved. Return the stages to standby."
            )


@contextmanager
def stopping_on_fault(stages: Stages) -> Iterator[None]:
    """Stop every stage before any error, or Ctrl-C, goes further."""
    try:
        yield
    except StoppedError:
        raise  # they were stopped already, and may have been reset since
    except BaseException:
        if not _is_stopped(stages):
            stages.stop()
        raise


def _is_stopped(stages: Stages) -> bool:
    return bool(getattr(stages, "is_stopped", False))  # a user's own stages need not latch
