"""The estimator's entry points: check the looks, leave out dead channels, and fit."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Literal, TypeAlias

import numpy as np

from fas.arguments import checked
from fas.arrays import Indices, Mask, Real
from fas.errors import InputError
from fas.estimation.assumptions import Assumptions, SourceRange
from fas.estimation.dead_channels import live_channels
from fas.estimation.fitting.grid import Grid, whole_disc
from fas.estimation.fitting.likelihood import Likelihood
from fas.estimation.fitting.search import first_fit, search
from fas.estimation.lines import along_x, line_of, turned_back
from fas.estimation.look import Look
from fas.estimation.readings import estimate_from_readings
from fas.estimation.result import Doubt, Estimate
from fas.estimation.seed import Survey, survey_of
from fas.estimation.selection.counting import count_sources
from fas.estimation.selection.detection import misfit, residual
from fas.estimation.selection.model_choice import conclude, estimates_from, fit_echoes, fit_sources
from fas.estimation.wideband import estimate_over_bands

SourceCount: TypeAlias = int | Literal["auto"]

_CLOSE = 0.2  # of the weakest source's energy: a fit that leaves less has missed none
# A batch's scan of the sky should stay in the processor's cache, so finer lobes get fewer frames.
_BATCH_LOBES = 8192
_BATCH_FRAMES = 64, 512
_COUNTED_CHANNELS = 512  # of all a batch's frames: counting sources scans every eigenvector


@checked
def estimate(
    *looks: Look,
    sources: SourceCount,
    seed_survey: Survey | None = None,
    range_m: SourceRange = "auto",
    echoes: bool = True,
) -> Estimate:
    """Maximum-likelihood directions from one look, or jointly from the two looks of a frame.

    Near sources are seen from the centre of the more compact look.

    Args:
        looks: One frame of each state. The geometry may be any in the plane; a line gives only
            the angle from itself.
        sources: How many to find, fewer than the smaller look has channels; or "auto".
        seed_survey: The `survey` of the more compact look, if it is at hand, to save repeating it.
        range_m: The range of all the sources, or "far", or "auto" to find each one's.
        echoes: Whether to seek paths that repeat a source's waveform, and fit them with it.
    """
    if any(len(look.frames) != 1 for look in looks):
        raise InputError("estimate takes a single frame; use estimate_frames for several.")
    return next(_estimates(looks, sources, seed_survey, Assumptions(range_m, echoes)))


@checked
def estimate_frames(
    *looks: Look, sources: SourceCount, range_m: SourceRange = "auto", echoes: bool = True
) -> Iterator[Estimate]:
    """`estimate` for each frame of looks that have a leading frame axis, in order."""
    return _estimates(looks, sources, None, Assumptions(range_m, echoes))


@checked
def locate(look: Look, sources: int) -> Real:
    """The directions alone, (L, 2) or (frames, L, 2), in no particular order.

    It is quicker than `estimate`, as it takes the sources to be far and to have no echoes, works
    out no deviations, and raises no doubts.
    """
    found = []
    for [usable], _ in _batches([look], sources):
        _require_two_angles(usable)
        found.append(search(Likelihood.of([usable], sources), whole_disc(usable.aperture)).points)
    return np.concatenate(found) if look.covariance.ndim == 3 else found[0][0]


@checked
def survey(
    seed: Look, sources: SourceCount, *, range_m: SourceRange = "auto", echoes: bool = True
) -> Survey:
    """What one frame of the seed says, for the gate and the design prior. See `estimate`."""
    assumptions = Assumptions(range_m, echoes)
    look = _usable(assumptions.applied(seed, seed), np.arange(1), live_channels(seed)[0], sources)
    _require_two_angles(look)
    if sources == "auto":
        sources = int(count_sources([look], whole_disc(look.aperture), assumptions)[0])
    return survey_of(look, sources, assumptions)


def _estimates(
    looks: Sequence[Look],
    sources: SourceCount,
    seed_survey: Survey | None,
    assumptions: Assumptions,
) -> Iterator[Estimate]:
    for usable, dead_ports in _batches(looks, sources):
        line, centre_m = line_of(*(look.aperture for look in usable)), usable[0].aperture.centre_m
        if line is None:
            _require_two_angles(*usable)
        else:
            usable = [look.through(along_x) for look in usable]
        usable = [assumptions.applied(look, usable[0]) for look in usable]
        for result in _of_batch(usable, sources, seed_survey, assumptions):
            if line is not None:
                result = turned_back(result, line, centre_m)
            yield replace(result, dead_ports=dead_ports) if dead_ports else result


def _of_batch(
    looks: Sequence[Look],
    sources: SourceCount,
    seed_survey: Survey | None,
    assumptions: Assumptions,
) -> list[Estimate]:
    count = None if sources == "auto" else sources
    if any(look.bands for look in looks):
        return [estimate_over_bands(looks, count, assumptions)]
    if len(looks) == 1 and (looks[0].n_snapshots or math.inf) <= (count or 1):
        singles = (replace(looks[0], covariance=frame) for frame in looks[0].frames)
        return [estimate_from_readings(look, count, assumptions) for look in singles]
    if count is None:
        return _count_and_fit(looks, seed_survey, assumptions)
    return _fit(looks, count, seed_survey, assumptions)


def _batches(
    looks: Sequence[Look], sources: SourceCount
) -> Iterator[tuple[list[Look], tuple[int, ...]]]:
    """Frames to fit together, the widest look last, and the ports that are left out of them."""
    if len(looks) not in (1, 2):
        raise InputError(f"A frame has one or two looks, not {len(looks)}.")
    frames = len(looks[0].frames)
    if len(looks[-1].frames) != frames:
        raise InputError(
            f"The first look has {frames} frames and the second {len(looks[-1].frames)}; "
            "they must pair up."
        )
    looks = sorted(looks, key=lambda look: -look.aperture.lobe_radius)
    live = [live_channels(look) for look in looks]
    for group in _groups(live[0], min(_batch_frames(looks, sources), frames)):
        masks = [mask[group[0]] for mask in live]
        usable = [_usable(look, group, m, sources) for look, m in zip(looks, masks, strict=True)]
        dead = {port for m in masks for port, alive in enumerate(m.tolist(), 1) if not alive}
        yield usable, tuple(sorted(dead))


def _batch_frames(looks: Sequence[Look], sources: SourceCount) -> int:
    if len(looks) == 2:  # they have a search region for each frame
        return 1
    aperture, (fewest, most) = looks[0].aperture, _BATCH_FRAMES
    frames = int(min(max(_BATCH_LOBES * aperture.lobe_radius**2, fewest), most))
    return min(frames, -(-_COUNTED_CHANNELS // aperture.channels)) if sources == "auto" else frames


def _groups(live: Mask, most: int) -> Iterator[Indices]:
    """Runs of up to `most` consecutive frames that have the same live channels."""
    changes = np.flatnonzero(np.diff(live, axis=0).any(axis=1)) + 1 if most > 1 else ()
    for first, end in zip([0, *changes], [*changes, len(live)], strict=True):
        for start in range(first, end, most):
            yield np.arange(start, min(start + most, end))


def _usable(look: Look, frames: Indices, live: Mask, sources: SourceCount) -> Look:
    """The given frames and channels of a look, if they can yield that many directions."""
    channels = int(np.count_nonzero(live))
    if channels == 0:
        raise InputError(f"Every channel of frame {frames[0] + 1} is silent.")
    if sources != "auto" and not 1 <= sources < channels:
        raise InputError(
            f"{channels} live channels can locate from 1 to {channels - 1} sources, not {sources}."
        )
    if len(frames) < len(look.frames):
        look = replace(look, covariance=look.frames[frames])
    return look.only(live) if channels < len(live) else look


def _require_two_angles(*looks: Look) -> None:
    if any(look.aperture.is_linear for look in looks):
        raise InputError(
            "The ports lie on one line, which cannot tell apart the directions on a cone round "
            "it. Two-dimensional direction finding needs a port off that line."
        )


def _count_and_fit(
    looks: Sequence[Look], seed_survey: Survey | None, assumptions: Assumptions
) -> list[Estimate]:
    """Frames that have equally many sources are fitted together."""
    counts = count_sources(looks, whole_disc(*(look.aperture for look in looks)), assumptions)
    estimates: dict[int, Estimate] = {}
    for count in set(counts.tolist()):
        frames = np.flatnonzero(counts == count)
        alike = [replace(look, covariance=look.frames[frames]) for look in looks]
        found = _fit(alike, count, seed_survey, assumptions)
        estimates.update(zip(frames.tolist(), found, strict=True))
    return [estimates[frame] for frame in range(len(counts))]


def _fit(
    looks: Sequence[Look], count: int, seed_survey: Survey | None, assumptions: Assumptions
) -> list[Estimate]:
    apertures = [look.aperture for look in looks]
    likelihood = Likelihood.of(looks, count)
    if len(looks) == 1 or count == 0:
        grid = whole_disc(*apertures)
        return estimates_from(first_fit(likelihood, grid), grid, assumptions)

    if seed_survey is None or seed_survey.count != count:
        seed_survey = survey_of(looks[0], count, assumptions)
    grid = Grid(apertures, seed_survey.region)
    fit = fit_sources(first_fit(likelihood, grid), grid, assumptions)
    echoed = fit_echoes(fit, assumptions)
    result = conclude(fit, echoed, grid, assumptions)
    is_close = (
        result.doubts == (Doubt.MISFIT,) and residual(echoed).excess < _CLOSE * likelihood.gap
    )
    if seed_survey.resolved.doubts and result.doubts and not is_close:
        # The seed may have missed a weak source, or picked the wrong lobe of its own.
        grid = whole_disc(*apertures)
        wide = fit_sources(first_fit(likelihood, grid), grid, assumptions)
        if wide.cost[0] < fit.cost[0] - 1:
            wide_echoed = fit_echoes(wide, assumptions)
            # Under a model error a sidelobe often fits a little better, so ask for much better.
            share = 1.0 if misfit(wide_echoed)[0] == 1 else 0.5
            if residual(wide_echoed).excess[0] < share * residual(echoed).excess[0]:
                result = conclude(wide, wide_echoed, grid, assumptions)
    return [result]
