"""What the seed alone can say: where the sources may be, and the prior to design a layout for."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from fas.arrays import Real
from fas.directions.angles import source_blocks
from fas.estimation.assumptions import Assumptions
from fas.estimation.fitting.fit import Fit
from fas.estimation.fitting.grid import whole_disc
from fas.estimation.fitting.likelihood import Likelihood
from fas.estimation.fitting.search import first_fit, search
from fas.estimation.fitting.sensitivity import sensitivity
from fas.estimation.look import Look
from fas.estimation.region import Region
from fas.estimation.result import Doubt, Estimate
from fas.estimation.selection.assessment import describe
from fas.estimation.selection.detection import (
    has_full_rank,
    is_strained,
    misfit,
    needed_sources,
    residual,
)
from fas.estimation.selection.model_choice import fit_sources
from fas.estimation.selection.path_changes import distinct_sources
from fas.estimation.selection.ranging import with_ranges_decided
from fas.presenting import Presentable
from fas.sources import Sources

_REGION_DEVIATIONS = 5.0
_LEAST_RADIUS = 0.15  # lobe radii: room for the bias of an imperfect seed
_MERGED_RADIUS = 0.75  # lobe radii
_LOCATED = 0.25  # lobe radii: with a larger deviation, a source is detected but not resolved


@dataclass(frozen=True, eq=False)
class Survey(Presentable):
    """The seed's view of one frame.

    Attributes:
        look: The data, without any dead channels.
        count: The number of sources sought.
        resolved: The sources that the seed can tell apart; there may be fewer than `count`.
        clutter: The power that they leave unexplained beyond noise, over their own.
    """

    look: Look
    count: int
    resolved: Estimate
    clutter: float = 0.0

    @cached_property
    def region(self) -> Region:
        """Where the sources are, as far as the seed can tell.

        Each resolved source has a disc of five standard deviations, up to its main lobe. If some
        are unresolved, any peak may hide them, and its disc takes in most of that lobe.
        """
        found = len(self.resolved.uv)
        if found == 0:
            return Region.everywhere()
        variances = np.linalg.eigvalsh(source_blocks(self.resolved.covariance_uv))[:, -1]
        least = _LEAST_RADIUS if found == self.count else _MERGED_RADIUS
        lobe_radius = self.look.aperture.lobe_radius
        radii = np.clip(_REGION_DEVIATIONS * np.sqrt(variances), least * lobe_radius, lobe_radius)
        return Region(self.resolved.uv, radii)

    def prior(self, samples: int, rng: np.random.Generator) -> Sources:
        """Directions to design for, (samples, L, 2), drawn from the seed's own uncertainty.

        Unresolved sources share the strongest peaks' power, scattered as widely as a pair could
        be and still look like one. With nothing found, the prior covers the sky.
        """
        found = len(self.resolved.uv)
        if found == 0:
            return Sources.at(np.zeros((max(self.count, 1), 2)), 0.0).scattered(0.25, samples, rng)
        if found == self.count:
            sources = Sources(
                self.resolved.uv, self.resolved.snr, 1 / self.resolved.range_m, self.clutter
            )
            return sources.scattered(self.resolved.covariance_uv, samples, rng)
        host = np.arange(self.count) % found
        power = self.resolved.snr.diagonal().real
        shared = np.diag((power / np.bincount(host))[host]).astype(complex)
        own = source_blocks(self.resolved.covariance_uv).diagonal(axis1=1, axis2=2)
        variances = own + self._hidden_offset(power)[:, None] ** 2
        sources = Sources(
            self.resolved.uv[host], shared, 1 / self.resolved.range_m[host], self.clutter
        )
        return sources.scattered(np.diag(variances[host].ravel()), samples, rng)

    def _hidden_offset(self, snr: Real) -> Real:
        """The scatter, per axis, of sources that peaks of this SNR could hide.

        A pair at ±δ lobe radii has a second eigenvalue of N · SNR · δ², which is noticed at about
        6 / √T. Half of that δ on each axis keeps most draws below it.
        """
        aperture = self.look.aperture
        noticed = 6 / np.sqrt(self.look.n_snapshots or 100)
        offset = np.sqrt(noticed / np.maximum(aperture.channels * snr, noticed))
        return np.asarray(aperture.lobe_radius * offset / 2)


def survey_of(look: Look, count: int, assumptions: Assumptions) -> Survey:
    """Search the whole visible disc for `count` sources in one frame with no dead channels.

    Echoes are left to the joint fit. Here they are a misfit, which widens the region.
    """
    grid = whole_disc(look.aperture)
    fit = fit_sources(first_fit(Likelihood.of([look], count), grid), grid, assumptions)
    fit = needed_sources(fit, grid)
    clutter = _clutter(fit)
    distinct = distinct_sources(fit) if assumptions.echoes else fit.likelihood.count
    if distinct < fit.likelihood.count and has_full_rank(fit.likelihood)[0] and is_strained(fit)[0]:
        # A strong echo has taken the place of one of two sources that are close together.
        fit = search(fit.likelihood.with_count(distinct), grid)
    while fit.likelihood.count > 1 and _largest_std(fit) > _LOCATED * look.aperture.lobe_radius:
        fit = search(fit.likelihood.with_count(fit.likelihood.count - 1), grid)
    if assumptions.finds_range:
        fit = with_ranges_decided(fit)
    flags = {Doubt.UNRESOLVED: np.array([fit.likelihood.count < count])}
    return Survey(look, count, describe(fit, assumptions, flags)[0], clutter)


def _clutter(fit: Fit) -> float:
    if fit.likelihood.count == 0 or misfit(fit)[0] == 1:
        return 0.0
    explained = fit.likelihood.finest.total[0] - fit.cost[0]
    return float(residual(fit).excess[0] / explained)


def _largest_std(fit: Fit) -> float:
    """The largest deviation that noise gives any u or v, with the ranges held."""
    local, count = sensitivity(fit), fit.likelihood.count
    rows = np.arange(3 * count).reshape(count, 3)[:, :2].ravel()
    spread = local.spread(tuple(range(count)))[0, rows]
    return float(np.sqrt((spread @ local.scatter[0] @ spread.T).diagonal().max()))
