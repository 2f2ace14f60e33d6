"""Choosing how much to model, by how well each model predicts readings that it has not seen."""

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import NamedTuple

from calib.fitting.adjustment.looks import Looks
from calib.fitting.adjustment.solve import Adjustment
from calib.folder.measurements import Tolerances

_MOST_DEGREE = 6
_MOST_UNKNOWNS = 2500  # of the patterns
_BETTER = 0.97  # what a richer model must bring the error down to
_FIRST_ROUNDS, _ROUNDS = (3, 3, 3), 12


class Candidate(NamedTuple):
    """A model that was tried, and the RMS of its held-out phases."""

    model: str
    held_out_deg: float
    chosen: bool


def choose(
    treatments: Mapping[str, Looks], tolerances: Tolerances, *, fit_ports: bool
) -> tuple[Adjustment, tuple[Candidate, ...]]:
    """The best of some treatments of the readings, with the pattern that they support.

    Each degree of the ports' patterns is tried until two in a row have not helped, or until one
    has not if there are probes, which see the ports from few directions.
    """
    tried = {}
    for name, looks in treatments.items():
        adjustment = Adjustment.begin(looks, tolerances, degree=int(fit_ports))
        for rounds in _FIRST_ROUNDS:
            adjustment = adjustment.step("phase", rounds)
        tried[name] = adjustment.step("phase", _ROUNDS)
    treatment = min(tried, key=lambda name: tried[name].held_out_rad)
    best = latest = tried[treatment]

    patience = 1 if best.looks.has_probes else 2
    while best.looks.shows_geometry and latest.degree - best.degree < patience:
        degree = latest.degree + 1
        if degree > _MOST_DEGREE or len(best.looks.fixed) * degree**2 / 2 > _MOST_UNKNOWNS:
            break
        latest = replace(latest, degree=degree).step("phase", _ROUNDS)
        tried[f"{treatment}, patterns of degree {degree}"] = latest
        if latest.held_out_rad < _BETTER * best.held_out_rad:
            best = latest

    candidates = tuple(
        Candidate(name, math.degrees(adjustment.held_out_rad), adjustment is best)
        for name, adjustment in tried.items()
        if best.looks.shows_geometry
    )
    final = best.step("amplitude", _ROUNDS).step("phase", 3).step("amplitude", 3)
    return final.step("phase", _ROUNDS), candidates
