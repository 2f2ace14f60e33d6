"""Four receivers for one faulty bench, from one that knows nothing of its faults upwards."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from functools import partial
from typing import Any

import fas
from fas.design.settings import Criterion
from faslab.bench.assembly import Processor, believed_manifold, world_model
from faslab.results.trials import emulate_trial
from faslab.setup.model import Setup
from faslab.studies.rows import Row
from faslab.studies.runner import Case, Experiment, sharing_design

RECEIVERS = {
    "uncalibrated": "uncalibrated",
    "calibrated": "calibrated",
    "robust": "robust-averaged",
    "joint": "jointly estimated",
}


def receiver_cases(
    labels: Row, setup: Setup, calibrated: fas.Manifold | None, unaware: Mapping[str, Any]
) -> Iterator[Case]:
    """A case for each receiver. Those that come to the same thing share their trials.

    The robust and the joint receiver are calibrated too, and know Σp: the first designs its layout
    on samples of the error, and the second estimates the error along with the directions.
    Only the joint one models the room: the others have the setup's keys in `unaware`.
    """
    ideal = fas.Manifold(setup.array.frequency_hz)
    informed = believed_manifold(setup, calibrated or ideal)
    plain = replace(informed, position_covariance_m2=None)
    uncertain = informed.position_covariance_m2 is not None
    known = "uncalibrated" if calibrated is None else "calibrated"
    choices: dict[str, tuple[fas.Manifold, fas.Manifold, Criterion]] = {
        "uncalibrated": (ideal, ideal, "nominal"),
        "calibrated": (plain, plain, "nominal"),
        "robust": (informed, plain, "robust"),
        "joint": (informed, informed, setup.design.criterion),
    }
    for name in RECEIVERS:
        acts_as = name if name == "uncalibrated" or (uncertain and name != "calibrated") else known
        prepare = partial(_experiment, *choices[acts_as])
        own = setup.with_values(unaware) if unaware and name != "joint" else setup
        yield Case(labels | {"receiver": name}, own, prepare, acts_as)


def _experiment(
    designing: fas.Manifold, estimating: fas.Manifold, criterion: Criterion, setup: Setup
) -> Experiment:
    online = sharing_design(setup)
    settings = replace(online.settings, criterion=criterion)
    processor = Processor.of(setup, replace(online, manifold=designing, settings=settings))
    return partial(emulate_trial, replace(processor, manifold=estimating), world_model(setup))
