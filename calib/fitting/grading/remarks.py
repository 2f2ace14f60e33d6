"""What an adjustment has to say of the user's survey, and of the limits of the measurements."""

import math
from collections.abc import Iterator

import numpy as np

from calib.fitting import robust
from calib.fitting.adjustment.looks import MANY_DIRECTIONS, MOST_SIGHTINGS, place_of
from calib.fitting.adjustment.solve import Adjustment
from calib.fitting.adjustment.terms import FAR_M
from calib.fitting.grading.evidence import Evidence
from calib.fitting.probes import in_words
from calib.folder.measurements import Flag
from calib.folder.reading import PROBES, REFERENCE
from fas.arrays import Real, lengths

_SURE = 3.0  # standard deviations
_WILD_SPREADS, _WILD_RAD, _WILD_PHASE_RAD = 6.0, 0.3, 0.2
_MOST_WILD = 0.25
_UNSEEN = 0.5  # the share of its prior deviation that an unknown keeps if it was not learnt


def wild_sightings(adjustment: Adjustment) -> dict[int, Flag]:
    """By their index among the looks, the sightings that the others contradict."""
    looks = adjustment.looks
    [sighted] = np.nonzero(~looks.is_probe)
    if len(sighted) <= MANY_DIRECTIONS:
        return {}
    weighted_rad = (adjustment.residuals.imag * looks.of("strength"))[sighted]
    misfit_rad = np.sqrt(np.mean(weighted_rad**2, axis=1))
    turned = np.transpose([adjustment.shifts["phase"][axis][sighted, 0] for axis in "uv"])
    usual = robust.spread(turned, math.radians(adjustment.tolerances.direction_deg))
    unfit = misfit_rad > max(_WILD_SPREADS * np.median(misfit_rad), _WILD_RAD)
    wild = unfit | (lengths(turned) > _WILD_SPREADS * usual)
    if wild.mean() > _MOST_WILD:
        return {}
    flags = {}
    for row in np.flatnonzero(wild):
        look = looks.each[sighted[row]]
        reason = f"It comes from {np.degrees(lengths(turned[row])):.2g}° away."
        if unfit[row]:
            reason = (
                f"Its phases are {np.degrees(misfit_rad[row]):.0f}° from what the others predict."
            )
        where = f"{REFERENCE}, {look.layout} at u = {look.stated[0]:g}, v = {look.stated[1]:g}"
        flags[int(sighted[row])] = Flag(where, reason)
    return flags


def wild_probe_phases(adjustment: Adjustment) -> Iterator[Flag]:
    """The layouts with clear probe phases so far from the rest that they had next to no weight."""
    looks = adjustment.looks
    judged = adjustment.clear & looks.is_probe[:, None]
    sizes_rad = np.abs(adjustment.residuals.imag) * judged
    wild = sizes_rad > max(_WILD_SPREADS * robust.spread(sizes_rad[judged], 0.0), _WILD_PHASE_RAD)
    names = looks.of("layout")
    for name in np.unique(names[wild.any(axis=1)]):
        own = names == name
        reason = (
            f"{wild[own].sum()} of its {judged[own].sum()} probe phases disagree with the rest; "
            f"the worst, at port {sizes_rad[own].max(axis=0).argmax() + 1}, by "
            f"{np.degrees(sizes_rad[own].max()):.0f}°."
        )
        yield Flag(f"{PROBES}, {name}", reason)


def corrections(evidence: Evidence) -> Iterator[str]:
    """Where the fit moved something well beyond both its own doubt and the stated tolerance."""
    if evidence.response is None:
        return
    adjustment = evidence.response.adjustment
    looks, tolerances = adjustment.looks, adjustment.tolerances
    first_looks = np.unique(looks.source, return_index=True)[1]
    for source, look in enumerate(looks.each[index] for index in first_looks):
        if look.is_probe:
            if off_m := _sure(adjustment, "probe place", source, tolerances.probe_m):
                where = in_words(place_of(look.stated, looks.centre_m))
                yield f"The probe at {where} fits best {off_m * 1e3:.2g} mm from there."
        elif looks.directions < MANY_DIRECTIONS:
            if turn := _sure(
                adjustment, "direction", source, math.radians(tolerances.direction_deg)
            ):
                yield f"The reference stood {math.degrees(turn):.2g}° from its stated direction."
            kappa = look.stated[2] + _posterior(adjustment, "range", source)[0][0]
            if kappa > 0 and _sure(adjustment, "range", source, 0.01):
                yield f"The reference stood {1 / kappa:.2g} m away."
    if _sure(adjustment, "common height", 0, tolerances.probe_m):
        height_m = _posterior(adjustment, "common height", 0)[0][0]
        yield (
            f"The phase centres lie {abs(height_m) * 1e3:.3g} mm "
            f"{'above' if height_m > 0 else 'below'} the plane z = 0. A backplane does that, and "
            "so does an error in the height of all the probes."
        )
    if _sure(adjustment, "rigid", 0, 0.0):
        turn, slope_x, slope_y, scale = _posterior(adjustment, "rigid", 0)[0]
        yield (
            f"The array is turned by {math.degrees(turn):+.2f}° about z, rises by "
            f"{math.degrees(slope_x):+.2f}° along x and {math.degrees(slope_y):+.2f}° along y, "
            f"and differs in size by {scale:+.2%}."
        )


def not_learnt(evidence: Evidence) -> Iterator[str]:
    """What the measurements could not show, and what follows from that."""
    if evidence.coupling is None:
        yield (
            "The coupling, for lack of S-parameters. Its smooth part is in the ports' patterns, "
            "which hold only for layouts like those sighted."
        )
    if not evidence.measurements.references:
        yield f"The receiver's gains, for lack of {REFERENCE}. They are taken to be equal."
    if (sighted := len(evidence.measurements.references)) > MOST_SIGHTINGS:
        yield f"What {sighted - MOST_SIGHTINGS} of the sightings hold. The rest were drawn by lot."
    if evidence.response is None:
        return
    adjustment = evidence.response.adjustment
    looks = adjustment.looks
    if looks.directions < MANY_DIRECTIONS and _unseen(adjustment, "direction"):
        yield "The reference's direction, so its error is in the gains, and in the error bars."
    if _unseen(adjustment, "rigid"):
        yield "The array's turn, tilt or size: the directions are too few, or lie on one line."
    if not looks.has_ranges or _unseen(adjustment, "common height"):
        yield "The height of all the phase centres together. Only a near source depends on it."
    if looks.shows_geometry and not looks.has_probes:
        (u_low, v_low), (u_high, v_high) = np.percentile(looks.sighted_uv, (0, 100), axis=0)
        yield "An error that all the stated directions share. Results are on the same axes as they."
        yield (
            f"The response beyond the directions sighted, whose u is from {u_low:.2f} to "
            f"{u_high:.2f} and v from {v_low:.2f} to {v_high:.2f}. There it is extrapolated."
        )


def unchecked_reference(evidence: Evidence) -> str | None:
    """What follows if the reference was heard only once, and what to do about it."""
    if evidence.response is None or len(references := evidence.measurements.references) != 1:
        return None
    tolerances = evidence.measurements.tolerances
    distance, remedy = f"±{tolerances.range_m * 1e3:g} mm in range", "--range-uncertainty"
    if not references[0].point[2]:
        distance = f"a range as short as {FAR_M:g} m, since none is stated"
        remedy = f"its range as range_mm in {REFERENCE}"
    return (
        "The reference was heard in one layout only, which cannot check where it stood. It is "
        f"taken to be where it was said to be, and the error bars allow for "
        f"±{tolerances.direction_deg:g}° and {distance}. Calibrate again, which hears it in "
        f"several layouts. Or, if you know its place better, give --direction-uncertainty and "
        f"{remedy}."
    )


def _posterior(adjustment: Adjustment, term: str, group: int) -> tuple[Real, Real]:
    """The values (J,) of a term's group, and their standard deviations."""
    solution = adjustment.solutions["phase"]
    columns = adjustment.unknowns["phase"].columns[term][group]
    return solution.values[columns], np.sqrt(solution.covariance.variances[columns])


def _sure(adjustment: Adjustment, term: str, group: int, least: float) -> float:
    """The length of a group's values, if one is surely not zero and it exceeds `least`; else 0."""
    if term not in adjustment.unknowns["phase"].columns:
        return 0.0
    values, deviations = _posterior(adjustment, term, group)
    length = float(np.linalg.norm(values))
    return length if length > least and (np.abs(values) > _SURE * deviations).any() else 0.0


def _unseen(adjustment: Adjustment, term: str) -> bool:
    if (columns := adjustment.unknowns["phase"].columns.get(term)) is None:
        return False
    solution, columns = adjustment.solutions["phase"], columns[columns >= 0]
    kept = solution.covariance.variances[columns] / solution.prior_variance[columns]
    return bool(kept.max() > _UNSEEN**2)
