"""One fit of everything to every look, as a surveyor adjusts a network.

Stages, antennas, gains and the user's own survey are all unknowns with priors, so the survey is
corrected where the looks allow it, and stays in the covariance where they do not.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property, reduce
from operator import add
from typing import Self, TypeAlias

import numpy as np
from scipy import sparse

from calib.fitting import robust
from calib.fitting.adjustment.looks import Looks
from calib.fitting.adjustment.mixed_model import Solution, solve_mixed
from calib.fitting.adjustment.terms import Part, Term, reading_mixes, sizes_of, terms_of
from calib.folder.measurements import Tolerances
from calib.models.uncertainty import local_uv
from fas import Wave
from fas.arrays import Complex, Indices, Mask, Real, lengths

Shifts: TypeAlias = Mapping[str, Real]
"""How far each quantity of `calib.fitting.adjustment.terms` is from its nominal value, (M, N)."""

_GEOMETRY = ("x", "y", "z", "u", "v", "kappa")
_GAINS = ("antenna", "channel")
_WILD_SPREADS = 4.0
_CLEAR = 0.3  # a fainter reading may lie in a pattern's null


class Unknowns:
    """Some terms, laid out in one vector of P values."""

    def __init__(self, terms: Mapping[str, Term], shape: tuple[int, int]) -> None:
        self.terms = terms
        self.columns: dict[str, Indices] = {}
        """Each term's places in the vector, (groups, J); −1 for a group that acts on nothing."""
        self.count = 0
        for name, term in terms.items():
            width = np.shape(next(iter(term.shifts.values())))[-1]
            acting = np.unique(term.group[term.group >= 0])
            columns = np.full((acting.max() + 1, width), -1)
            columns[acting] = self.count + np.arange(len(acting) * width).reshape(-1, width)
            self.columns[name] = columns
            self.count += len(acting) * width
        self._shape = shape

    @cached_property
    def maps(self) -> dict[str, sparse.csr_array]:
        """For each quantity, the matrix (M N, P) from the values to its shifts."""
        size = (self._shape[0] * self._shape[1], self.count)
        maps = {quantity: sparse.csr_array(size) for quantity in (*_GEOMETRY, *_GAINS)}
        for name, term in self.terms.items():
            group = np.broadcast_to(term.group, self._shape).ravel()
            [rows] = np.nonzero(group >= 0)
            columns = self.columns[name][group[rows]]
            places = np.repeat(rows, columns.shape[1]), columns.ravel()
            for quantity, slopes in term.shifts.items():
                entries = np.broadcast_to(slopes, (*self._shape, columns.shape[1])).astype(float)
                entries = entries.reshape(len(group), -1)[rows].ravel()
                own = sparse.csr_array((entries, places), shape=size)
                maps[quantity] = maps[quantity] + own
        return maps

    @cached_property
    def mixes(self) -> dict[str, Real]:
        """For each size, its square's factor in the variance of each value, (P,)."""
        mixes: dict[str, Real] = {}
        for name, term in self.terms.items():
            columns = self.columns[name]
            for size, factors in term.mixes.items():
                own = np.broadcast_to(np.atleast_2d(factors)[: len(columns)], columns.shape)
                mix = mixes.setdefault(size, np.zeros(self.count))
                mix[columns[columns >= 0]] = own[columns >= 0]
        return mixes

    @property
    def is_local(self) -> Mask:
        """The values (P,) that act on one layout alone."""
        counts = [np.count_nonzero(columns >= 0) for columns in self.columns.values()]
        return np.repeat([term.is_local for term in self.terms.values()], counts)

    def of(self, name: str, values: Real, groups: int, width: int) -> Real:
        """A term's part (..., groups, J) of vectors (..., P). What is not fitted is zero."""
        part = np.zeros((*values.shape[:-1], groups, width))
        if name in self.columns:
            columns = self.columns[name][:groups]
            part[..., : len(columns), :] = values[..., columns] * (columns >= 0)
        return part


@dataclass(frozen=True, eq=False)
class Adjustment:
    """The fit so far. Each step gives a new one.

    Attributes:
        looks: The evidence.
        tolerances: How well its sources were surveyed.
        degree: That of the ports' patterns; 0 fits only the gains and the sources.
        shifts: The state about which the next step is linearised, for each part.
        unknowns: Those of each part that has been fitted.
        solutions: Their posterior.
    """

    looks: Looks
    tolerances: Tolerances
    degree: int
    shifts: Mapping[Part, Shifts]
    unknowns: Mapping[Part, Unknowns] = field(default_factory=dict)
    solutions: Mapping[Part, Solution] = field(default_factory=dict)

    @classmethod
    def begin(cls, looks: Looks, tolerances: Tolerances, degree: int) -> Self:
        """Start from the looks' first guesses, with the levels and gains that those leave."""
        zeros = np.zeros((len(looks.each), len(looks.fixed)))
        moved_m = (looks.of("positions_m") - looks.of("commanded_m")) * bool(degree)
        turned = looks.of("point") - looks.of("stated")
        geometry = (*np.moveaxis(moved_m, -1, 0), looks.height_m, *turned.T[..., None])
        nothing = dict.fromkeys((*_GEOMETRY, *_GAINS), zeros)
        phase = nothing | {
            key: zeros + shift for key, shift in zip(_GEOMETRY, geometry, strict=True)
        }
        start = cls(looks, tolerances, degree, {"phase": phase, "amplitude": nothing})

        phasors = np.exp(1j * start.residuals.imag) * looks.of("strength")
        gains = np.ones_like(phasors)
        if looks.directions:
            gains[~looks.is_probe] = np.linalg.svd(phasors[~looks.is_probe], False)[2][0]
        levels = np.sum(phasors * gains.conj(), axis=1, keepdims=True)
        phase = phase | {"channel": np.angle(levels) + np.angle(gains)}
        return replace(start, shifts={"phase": phase, "amplitude": nothing})

    def step(self, part: Part, rounds: int) -> Self:
        """One step of Gauss and Newton, with up to so many rounds of learning the sizes."""
        looks, used = self.looks, self.used.ravel()
        terms = terms_of(looks, self._first_uv, part, self.degree)
        unknowns = Unknowns(terms, (len(looks.each), len(looks.fixed)))
        slopes = self._slopes(part)
        design = reduce(add, (slopes[key] @ unknowns.maps[key] for key in slopes))
        residuals = (self.residuals.imag if part == "phase" else self.residuals.real).ravel()
        readings = residuals + sum(slopes[key] @ self.shifts[part][key].ravel() for key in slopes)

        strength = looks.of("strength").ravel()[used]
        of_readings = {
            name: mix.ravel()[used] / strength**2 for name, mix in reading_mixes(looks).items()
        }
        mixes = {
            name: np.append(
                of_readings.get(name, np.zeros(len(strength))),
                unknowns.mixes.get(name, np.zeros(unknowns.count)),
            )
            for name in {**of_readings, **unknowns.mixes}
        }
        weights = np.ones(len(strength) + unknowns.count)
        if (earlier := self.solutions.get(part)) is not None:
            kept = len(weights) if len(earlier.weights) == len(weights) else len(strength)
            weights[:kept] = earlier.weights[:kept]
        solution = solve_mixed(
            design[np.flatnonzero(used)],
            readings[used],
            {name: mix for name, mix in mixes.items() if mix.any()},
            sizes_of(looks, self.tolerances, part, self.degree),
            earlier.sizes if earlier else {},
            rounds,
            weights,
            unknowns.is_local,
        )
        shifts = {
            key: (matrix @ solution.values).reshape(self.used.shape)
            for key, matrix in unknowns.maps.items()
        }
        return replace(
            self,
            shifts={**self.shifts, part: shifts},
            unknowns={**self.unknowns, part: unknowns},
            solutions={**self.solutions, part: solution},
        )

    @cached_property
    def used(self) -> Mask:
        """The readings that count, (M, N)."""
        return self.looks.of("strength") > 0

    @cached_property
    def residuals(self) -> Complex:
        """The logarithm of each reading over its prediction, (M, N)."""
        readings = np.array([look.reading for look in self.looks.each])
        readings = readings / np.abs(readings).max(axis=1, keepdims=True).clip(1e-300)
        mixed = [look.mix(own) for look, own in zip(self.looks.each, self._antennas, strict=True)]
        return np.log(np.where(self.used, readings / (mixed * self._gain("channel")), 1.0))

    @property
    def clear(self) -> Mask:
        """The readings (M, N) that are strong enough to say how well the model fits."""
        return self.looks.of("strength") > _CLEAR

    @property
    def held_out_rad(self) -> float:
        """The RMS error of a clear phase when it is predicted from all the other readings."""
        looks = self.looks
        judged = self.clear & (looks.is_probe == looks.has_probes)[:, None]
        errors_rad = self.solutions["phase"].held_out[judged[self.used]]
        limit_rad = _WILD_SPREADS * robust.spread(errors_rad, 0.0)
        return float(np.sqrt(np.mean(errors_rad.clip(-limit_rad, limit_rad) ** 2)))

    @cached_property
    def _waves(self) -> list[Wave]:
        shifts = self.shifts["phase"]
        moved_m = np.stack([shifts["x"], shifts["y"]], axis=-1)
        base_m = self.looks.of("commanded_m" if self.degree else "positions_m")
        offsets_m = base_m + moved_m - self.looks.centre_m
        points = self.looks.of("stated") + np.transpose(
            [shifts[key][:, 0] for key in _GEOMETRY[3:]]
        )
        uv = points[:, :2] / lengths(points).clip(1.0)[:, None]
        return [
            Wave(look.wavenumber, offsets_m[m], uv[m, None], points[m, 2], shifts["z"][m])
            for m, look in enumerate(self.looks.each)
        ]

    @property
    def _antennas(self) -> Complex:
        return np.array([wave.response[:, 0] for wave in self._waves]) * self._gain("antenna")

    @property
    def _first_uv(self) -> Real:
        """Each port's direction to each source, as first guessed, (M, N, 2)."""
        centre_m = self.looks.centre_m
        waves = (
            Wave(
                look.wavenumber, look.positions_m - centre_m, look.stated[None, :2], look.stated[2]
            )
            for look in self.looks.each
        )
        return np.array([local_uv(wave)[:, 0] for wave in waves])

    def _gain(self, quantity: str) -> Complex:
        return np.exp(self.shifts["amplitude"][quantity] + 1j * self.shifts["phase"][quantity])

    def _slopes(self, part: Part) -> dict[str, sparse.csr_array]:
        """How one part of the log readings follows each quantity, (M N, M N)."""
        ports, looks = len(self.looks.fixed), len(self.looks.each)
        shares = np.array(
            [
                look.mix(np.diag(own))
                for look, own in zip(self.looks.each, self._antennas, strict=True)
            ]
        )
        blocks = (shares / shares.sum(axis=-1, keepdims=True)).real
        diagonal = np.arange(looks + 1)
        coupled = sparse.bsr_array(
            (blocks, diagonal[:-1], diagonal), shape=(looks * ports,) * 2
        ).tocsr()
        coupled.eliminate_zeros()
        slopes = {"antenna": coupled, "channel": sparse.eye_array(coupled.shape[0], format="csr")}
        if part == "phase":
            by_geometry = [
                [*wave.by_port(), wave.by_height(), *wave.by_source(ranged=True)]
                for wave in self._waves
            ]
            for key, rates in zip(_GEOMETRY, np.imag(by_geometry).swapaxes(0, 1), strict=True):
                slopes[key] = coupled @ sparse.diags_array(rates.ravel())
        return slopes
