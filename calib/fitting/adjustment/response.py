"""From an adjustment to the parts of a calibration, and to what stays unknown of them."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from calib.fitting.adjustment.looks import MANY_DIRECTIONS
from calib.fitting.adjustment.solve import Adjustment
from calib.fitting.adjustment.terms import (
    COMMON_HEIGHT,
    own_repeatability,
    pattern_columns,
    rigid_motions,
    stage_centres_m,
)
from calib.folder.measurements import Measurements
from calib.models.elements import Elements, exponents
from calib.models.stages import StageErrors, StageModel
from calib.models.uncertainty import CENTRE, CHANNEL, PATTERN, STAGE, Uncertainty, log_gain_slopes
from fas import Aperture, uv_from_angles
from fas.arrays import Complex, Indices, Real, lengths
from fas.response.wave import points_at

_SURVEYS = {
    "probe_survey": ("probe place", "probe datum"),
    "reference_survey": ("direction", "range", "common range"),
}
_STORED = ("stage", "centre", "rigid", "height", "common height", "gain", "pattern")
_DROPPED = 1e-3  # the share of a cause's variance that its smallest modes may take with them
_SAMPLED_LAYOUTS = 6
_SAMPLED_UV = uv_from_angles(np.linspace(0, 70, 24), 137.5 * np.arange(24))
_NEAR = 4.0  # in apertures: where every other sampled source stands


@dataclass(frozen=True, eq=False)
class Response:
    """An adjustment, read as a calibration. A part that it did not fit is None."""

    adjustment: Adjustment
    standby_m: Real | None

    @property
    def gains(self) -> Complex | None:
        """Each channel's, with a mean power of 1."""
        adjustment = self.adjustment
        if not adjustment.looks.directions:
            return None
        levels = self._amplitudes("gain", 1)[:, 0]
        live = adjustment.used[~adjustment.looks.is_probe].any(axis=0)
        gains = np.exp(levels + 1j * self._mean[:, CHANNEL]) * live
        return gains / np.sqrt(np.mean(np.abs(gains) ** 2)) * np.exp(-1j * np.angle(gains.sum()))

    @property
    def elements(self) -> Elements | None:
        """The antennas' phase centres and patterns."""
        if not (degree := self.adjustment.degree):
            return None
        coefficients = self._amplitudes("pattern", len(exponents(degree)))
        coefficients = coefficients + 1j * self._mean[:, PATTERN]
        wavenumber = 2 * math.pi / self.adjustment.looks.wavelength_m
        return Elements(wavenumber, self._mean[:, CENTRE], coefficients - coefficients.mean(axis=0))

    @cached_property
    def stages(self) -> StageModel | None:
        """Their errors, and how well those are known."""
        adjustment, looks = self.adjustment, self.adjustment.looks
        if "stage" not in adjustment.unknowns["phase"].terms:
            return None
        sizes = adjustment.solutions["phase"].sizes
        repeatability_m2 = np.zeros((self._ports, 2, 2))
        for row, axis in np.ndindex(self._ports, 2):
            if not looks.fixed[row]:
                own_m = sizes[own_repeatability(row, axis)]
                repeatability_m2[row, axis, axis] = sizes["repeatability"] ** 2 + own_m**2
        modes = np.concatenate(list(self._modes.values()))
        doubts_m = [
            _stage_errors(mode).error_m(looks.of("commanded_m"), looks.of("heading"))
            for mode in modes
        ]
        return StageModel(
            errors=_stage_errors(self._mean),
            std=_stage_errors(np.linalg.norm(modes, axis=0)),
            repeatability_m2=repeatability_m2,
            uncertainty_m2=np.square(doubts_m).sum(axis=0).max(axis=0)[..., None] * np.eye(2),
            standby_m=self.standby_m,
        )

    def positions_m(self, measurements: Measurements) -> Real:
        """Where the ports stood, (L, N, 2), as the VNA found them or else the receiver."""
        assert self.stages is not None
        looks, unknowns = self.adjustment.looks, self.adjustment.unknowns["phase"]
        values = self.adjustment.solutions["phase"].values
        groups = (looks.arrival.max() + 1) * self._ports
        scatter_m = unknowns.of("arrival", values, groups, 2).reshape(-1, self._ports, 2)
        commanded_m = measurements.commanded_m
        errors_m = self.stages.errors.error_m(commanded_m, measurements.heading)
        scatter_of = {
            look.layout: scatter_m[arrival]
            for look, arrival in zip(looks.each, looks.arrival, strict=True)
            if look.is_probe == looks.has_probes
        }
        for row, name in enumerate(measurements.names):
            errors_m[row] += scatter_of.get(name, 0.0)
        return commanded_m + errors_m

    def uncertainty(self, coupling: Real) -> Uncertainty:
        """All that stays unknown, given the errors of the coupling model by distance."""
        looks = self.adjustment.looks
        phase, amplitude = (
            self.adjustment.solutions[part].sizes for part in ("phase", "amplitude")
        )
        many = looks.directions >= MANY_DIRECTIONS
        # With a lone reference, what its looks alone miss is its echo, and not the array's fault.
        misfits = ("misfit", "sighting misfit") if many else ("misfit",)
        remainder = (
            math.hypot(*(of.get(name, 0.0) for name in misfits)) for of in (amplitude, phase)
        )
        return Uncertainty(
            modes={cause: self._compressed(modes) for cause, modes in self._modes.items()},
            remainder=complex(*remainder),
            pointing=phase["direction"] if many and not looks.has_probes else 0.0,
            drift_rad=math.hypot(phase.get("drift", 0.0), phase.get("flex", 0.0)),
            coupling=coupling,
            fixed=looks.fixed,
            standby_m=self.standby_m,
        )

    @property
    def _ports(self) -> int:
        return len(self.adjustment.looks.fixed)

    @cached_property
    def _mean(self) -> Real:
        return self._figures(self.adjustment.solutions["phase"].values)

    @cached_property
    def _modes(self) -> dict[str, Real]:
        """The covariance Σ = Σ (Jᵀ W J + Λ) Σ, split by where each part of it comes from.

        The surveys' shares are those of their own prior precisions Λ.
        """
        unknowns, solution = self.adjustment.unknowns["phase"], self.adjustment.solutions["phase"]

        def columns(names: tuple[str, ...]) -> Indices:
            found = [unknowns.columns[name] for name in names if name in unknowns.columns]
            return np.array([column for some in found for column in some[some >= 0]], int)

        stored, vectors = columns(_STORED), {}
        rest = solution.covariance.rows(stored)[:, stored]
        scale = np.sqrt(rest.diagonal())
        for cause, names in _SURVEYS.items():
            if len(own := columns(names)):
                prior_std = np.sqrt(solution.prior_variance[own, None])
                vectors[cause] = solution.covariance.rows(own) / prior_std
                rest = rest - vectors[cause][:, stored].T @ vectors[cause][:, stored]
        variances, axes = np.linalg.eigh(rest / np.outer(scale, scale))
        vectors["calibration"] = np.zeros((len(stored), unknowns.count))
        vectors["calibration"][:, stored] = (axes * np.sqrt(variances.clip(0))).T * scale
        modes = {cause: self._figures(values) for cause, values in vectors.items()}
        looks = self.adjustment.looks
        if self.adjustment.degree and not looks.has_ranges:
            unseen = np.zeros_like(modes["calibration"][:1])
            unseen[..., CENTRE.stop - 1] = COMMON_HEIGHT * looks.wavelength_m
            modes["calibration"] = np.concatenate([modes["calibration"], unseen])
        return modes

    def _figures(self, values: Real) -> Real:
        """The phase unknowns (..., P) as a calibration holds them, (..., N, Q)."""
        looks, degree, ports = self.adjustment.looks, self.adjustment.degree, self._ports
        part = self.adjustment.unknowns["phase"].of
        figures = np.zeros((*values.shape[:-1], ports, PATTERN.start + len(exponents(degree))))

        stages = part("stage", values, ports, 8).reshape(*figures.shape[:-1], 2, 4)
        stages[..., 0] -= np.vecdot(stages[..., 1:3], stage_centres_m(looks)[:, None])
        figures[..., STAGE] = stages.reshape(*figures.shape[:-1], 8)

        heights_m = part("height", values, ports, 1) + part("common height", values, 1, 1)
        figures[..., CENTRE] = np.concatenate([part("centre", values, ports, 2), heights_m], -1)
        figures[..., CENTRE] += np.vecdot(
            rigid_motions(looks), part("rigid", values, 1, 4)[..., None, :]
        )

        figures[..., CHANNEL] = part("gain", values, ports, 1)[..., 0]
        kept = pattern_columns("phase", degree)[0]
        figures[..., PATTERN.start + kept] = part("pattern", values, ports, len(kept))
        figures[..., CHANNEL:] -= figures[..., CHANNEL:].mean(axis=-2, keepdims=True)
        return figures

    def _amplitudes(self, name: str, width: int) -> Real:
        values = self.adjustment.solutions["amplitude"].values
        return self.adjustment.unknowns["amplitude"].of(name, values, self._ports, width)

    def _compressed(self, modes: Real) -> Real:
        """The same errors, turned so that few of them hold nearly all of the effect."""
        looks = self.adjustment.looks
        layouts_m = np.unique(looks.of("commanded_m"), axis=0)[:_SAMPLED_LAYOUTS]
        aperture = Aperture(layouts_m, looks.wavelength_m, seen_from_m=looks.centre_m)
        nearest_m = _NEAR * lengths(layouts_m - looks.centre_m).max()
        wave = aperture.wave(points_at(_SAMPLED_UV, np.arange(len(_SAMPLED_UV)) % 2 / nearest_m))
        slopes = log_gain_slopes(aperture, wave, modes.shape[-1], self.standby_m).imag
        slopes[..., CHANNEL, :] = 1.0
        effects = np.einsum("knq,anql->kaln", modes, slopes, optimize=True)
        effects = (effects - effects.mean(axis=-1, keepdims=True)).reshape(len(modes), -1)
        variances, axes = np.linalg.eigh(effects @ effects.T)
        kept = np.cumsum(variances) >= _DROPPED * variances.sum()
        return np.tensordot(axes[:, kept].T[::-1], modes, axes=1)


def _stage_errors(figures: Real) -> StageErrors:
    by_axis = figures[:, STAGE].reshape(-1, 2, 4)
    return StageErrors(by_axis[..., 0], by_axis[..., 1:3], by_axis[..., 3])
