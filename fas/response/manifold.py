"""The array manifold: what a commanded layout receives from a source."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache, partial
from typing import NamedTuple, Protocol, Self

import numpy as np
from numpy.typing import ArrayLike

from fas.arguments import checked
from fas.arrays import Complex, Mask, Real, lengths
from fas.errors import InputError
from fas.geometry import SPEED_OF_LIGHT_M_S, coordinate_covariance
from fas.kernels.compiling import Complexes2, Indices1, Reals1, Reals2
from fas.response.wave import PatternModel, Wave, heights_of

TAPER = "taper"
"""The cause in a `ResponseUncertainty` that each frame fits: a near source's slope in level."""

_CORRECTIONS = 5  # each shrinks what is left by the stages' scale error
_NEAREST_WAVELENGTHS = 10, 20


class CouplingModel(Protocol):
    """Mutual coupling as a function of where ports 1 to N stand."""

    def matrix(self, positions_m: Real) -> Complex:
        """C(R), shape (..., N, N), for positions (..., N, 2)."""

    def pullback(self, positions_m: Real, sensitivity: Complex) -> Real:
        """The gradient (..., N, 2), per metre, of Re tr(sensitivityᴴ C(R))."""


class PositionModel(Protocol):
    """The systematic error of the stages that carry ports 1 to N."""

    def reached_m(self, commanded_m: Real) -> Real:
        """Where ports commanded to (..., N, 2) arrive on average."""


class ResponseUncertainty(Protocol):
    """What a calibration leaves unknown: errors that stay the same from look to look."""

    def deviations(self, aperture: "Aperture", wave: Wave) -> Mapping[str, Complex]:
        """For each cause, how its K independent errors change `aperture.mix(wave.response)`.

        Each entry is (..., K, channels, L), for one standard deviation of each error. The causes
        and their errors must be the same, and in the same order, at every layout.
        """


class Shifts(NamedTuple):
    """K independent position errors: the port (K,) that each moves, and by how much, (K, 2)."""

    ports: Indices1
    steps_m: Reals2


NO_SHIFTS = Shifts(np.empty(0, np.int64), np.empty((0, 2)))


class Ports(NamedTuple):
    """One layout's `Aperture` as kernels take it, but for its pattern. No mixing is empty."""

    wavenumber: float
    offsets_m: Reals2
    heights_m: Reals1
    focus_per_m: float
    mixing: Complexes2
    shifts: Shifts


@dataclass(frozen=True, eq=False)
class Aperture:
    """The manifold at one layout. For a far source at η = (u, v), a(η) = M exp(+j 2π R η / λ).

    Sources are given as *points*: (u, v, 1/range in 1/m) as seen from the centre, or (u, v) alone.

    Attributes:
        positions_m: R, where the N radiating ports stand, (..., N, 2).
        wavelength_m: λ.
        mixing: M, from ports to receiver channels, (..., channels, N). None is the identity.
        position_covariance_m2: Each port's random position error, (N, 2, 2). None is no error.
        seen_from_m: The x, y from which points are seen. None is the mean of R.
        focus_per_m: The inverse range of a source that is given by (u, v) alone.
        heights_m: The z of each port's phase centre, (N,). None is the plane z = 0.
        pattern: The ports' own patterns. None is the same gain in every direction.
        uncertainty: `ResponseUncertainty.deviations`, for this aperture.
        sought_from_m: The least range at which a source is sought. None leaves it to `nearest_m`.
    """

    positions_m: Real
    wavelength_m: float
    mixing: Complex | None = None
    position_covariance_m2: Real | None = None
    seen_from_m: Real | None = None
    focus_per_m: float = 0.0
    heights_m: Real | None = None
    pattern: PatternModel | None = None
    uncertainty: Callable[[Wave], Mapping[str, Complex]] | None = None
    sought_from_m: float | None = None

    @property
    def channels(self) -> int:
        """The number of receiver channels."""
        return int((self.positions_m if self.mixing is None else self.mixing).shape[-2])

    @property
    def wavenumber(self) -> float:
        """2π / λ, in radians per metre."""
        return 2 * math.pi / self.wavelength_m

    @cached_property
    def centre_m(self) -> Real:
        """The x, y from which directions and ranges are seen, (..., 2)."""
        return self.positions_m.mean(axis=-2) if self.seen_from_m is None else self.seen_from_m

    @cached_property
    def phase_positions(self) -> Real:
        """2π R / λ: each port's phase in radians per unit of u and of v."""
        return self.positions_m * self.wavenumber

    @cached_property
    def phase_covariance(self) -> Real:
        """S = (2π/λ)² Σ_r. A beam steered δ off a source loses about δᵀ S δ of its power."""
        return coordinate_covariance(self.phase_positions)

    @cached_property
    def lobe_radius(self) -> float:
        """det(S)^(-1/4): the mean radius of the main lobe in (u, v), to about −4.5 dB."""
        if self.is_linear:  # the lobe is a ridge, and this is its half-width
            return float(max(self.phase_covariance.trace(), 1e-6) ** -0.5)
        return float(max(np.linalg.det(self.phase_covariance), 1e-12) ** -0.25)

    @cached_property
    def point_covariance(self) -> Real:
        """S for steps in (u, v, 1/range), (3, 3), near broadside."""
        offsets_m = self._offsets_m
        rates = np.column_stack([offsets_m, -np.vecdot(offsets_m, offsets_m) / 2])
        return coordinate_covariance(self.wavenumber * rates)

    @cached_property
    def nearest_m(self) -> float:
        """The least range at which a source is sought: the array's width, within limits.

        It is at least 10 λ, and at most 20 λ or a quarter of the width, whichever is more.
        """
        if self.sought_from_m is not None:
            return self.sought_from_m
        width_m = 2 * float(lengths(self.positions_m - self.positions_m.mean(axis=0)).max())
        least_m, most_m = np.multiply(_NEAREST_WAVELENGTHS, self.wavelength_m).tolist()
        return float(np.clip(width_m, least_m, max(most_m, width_m / 4)))

    @cached_property
    def is_linear(self) -> bool:
        """Whether the ports that are heard lie on one line, to rounding."""
        heard = slice(None) if self.mixing is None else self.mixing.any(axis=0)
        narrow, wide = np.linalg.eigvalsh(coordinate_covariance(self.positions_m[heard]))
        return bool(narrow <= 1e-8 * wide)

    @cached_property
    def shifts(self) -> Shifts:
        """The ports' random error is Σ z_k shift_k with z ~ N(0, I)."""
        if self.position_covariance_m2 is None:
            return NO_SHIFTS
        variances, axes = np.linalg.eigh(self.position_covariance_m2[: self.positions_m.shape[-2]])
        port, axis = np.nonzero(variances > 0)
        steps_m = axes[port, :, axis] * np.sqrt(variances[port, axis])[:, None]
        return Shifts(port.astype(np.int64), np.array(steps_m, float, order="C"))

    @cached_property
    def error_modes(self) -> Real:
        """The `shifts` as changes of all the `phase_positions`, (K, N, 2)."""
        ports, steps_m = self.shifts
        modes = np.zeros((len(ports), self.positions_m.shape[-2], 2))
        modes[np.arange(len(ports)), ports] = steps_m * self.wavenumber
        return modes

    @cached_property
    def ports(self) -> Ports:
        """The form that kernels take, with no `shifts`."""
        return Ports(
            float(self.wavenumber),
            np.array(self._offsets_m, float, order="C"),
            np.array(heights_of(self._offsets_m, self.heights_m), float),
            float(self.focus_per_m),
            np.array(np.empty((0, 0)) if self.mixing is None else self.mixing, complex, order="C"),
            NO_SHIFTS,
        )

    def mix(self, at_ports: Complex) -> Complex:
        """Carry columns (..., N, L) from the ports to the receiver channels."""
        return at_ports if self.mixing is None else self.mixing @ at_ports

    def wave(self, points: Real, displacements_m: Real | None = None) -> Wave:
        """The wave from points (..., L, 2 or 3), at the ports or at ports displaced (..., N, 2)."""
        offsets_m = self._offsets_m
        return Wave(
            self.wavenumber,
            offsets_m if displacements_m is None else offsets_m + displacements_m,
            points[..., :2],
            points[..., 2] if points.shape[-1] == 3 else self.focus_per_m,
            self.heights_m,
            self.pattern,
        )

    def steering(self, uv: ArrayLike) -> Complex:
        """A = [a₁ … a_L], shape (..., channels, L), for points (..., L, 2 or 3).

        At the centre, each has the size and the phase that a far source in its direction would.
        """
        wave = self.wave(np.asarray(uv, dtype=float))
        return self.mix(wave.response * self.centre_phasors(wave.uv))

    def centre_phasors(self, uv: Real) -> Complex:
        """`steering` over the mixed `wave`, whose phase is zero at the centre: (..., 1, L)."""
        return np.exp(1j * self.wavenumber * (self.centre_m[..., None, :] @ uv.mT))

    def at_centre(self, uv: Real, covariance: Complex) -> Complex:
        """The covariance (..., L, L) of the waveforms that multiply `steering`, for `wave`."""
        phasors = self.centre_phasors(uv)
        return phasors.mT * covariance * phasors.conj()

    def only(self, live: Mask) -> Self:
        """The same aperture, heard through the channels marked live."""
        mixing = np.eye(self.channels, dtype=complex) if self.mixing is None else self.mixing
        uncertainty = self.uncertainty and partial(_on_channels, self.uncertainty, live)
        return replace(self, mixing=mixing[..., live, :], uncertainty=uncertainty)

    def behind(self, matrix: Complex | Real) -> Self:
        """The aperture whose channels are that matrix (K, channels) times these."""
        mixing = matrix.astype(complex) if self.mixing is None else matrix @ self.mixing
        uncertainty = self.uncertainty and partial(_mixed, self.uncertainty, matrix)
        return replace(self, mixing=mixing, uncertainty=uncertainty)

    @cached_property
    def _offsets_m(self) -> Real:
        return self.positions_m - self.centre_m[..., None, :]


def _on_channels(
    deviations: Callable[[Wave], Mapping[str, Complex]], live: Mask, wave: Wave
) -> Mapping[str, Complex]:
    return {cause: changes[..., live, :] for cause, changes in deviations(wave).items()}


def _mixed(
    deviations: Callable[[Wave], Mapping[str, Complex]], matrix: Complex | Real, wave: Wave
) -> Mapping[str, Complex]:
    return {cause: matrix @ changes for cause, changes in deviations(wave).items()}


@checked
@dataclass(frozen=True, eq=False)
class Manifold:
    """The array's response G C(R) a(η) at any commanded layout: ideal, or as calibrated.

    A layout of n positions stands for ports 1 to n, so the seed alone is a layout too.

    Attributes:
        frequency_hz: The carrier.
        coupling: C(R), evaluated at the positions reached.
        gains: G, each channel's complex gain, (N,).
        positions: The stages' systematic error.
        position_covariance_m2: Σp, each port's random error after a move, (N, 2, 2).
        terminated_standby_m: The standby layout (N, 2), if parked ports go on scattering into
            the others. None if they are disabled.
        trusted_spacing_m: The distance below which `coupling` is not sure. Design keeps to it.
        heights_m: The z of each port's phase centre, (N,).
        pattern: The ports' own patterns.
        uncertainty: What is not known of all this. Estimates carry it into their deviations.
    """

    frequency_hz: float
    coupling: CouplingModel | None = None
    gains: Complex | None = None
    positions: PositionModel | None = None
    position_covariance_m2: Real | None = None
    terminated_standby_m: Real | None = None
    trusted_spacing_m: float = 0.0
    heights_m: Real | None = None
    pattern: PatternModel | None = None
    uncertainty: ResponseUncertainty | None = None

    def __post_init__(self) -> None:
        if not 0 < self.frequency_hz < math.inf:
            raise InputError(f"The frequency must be positive, not {self.frequency_hz:g} Hz.")

    @property
    def wavelength_m(self) -> float:
        """The carrier's wavelength."""
        return SPEED_OF_LIGHT_M_S / self.frequency_hz

    def at(self, layout_m: ArrayLike, seen_from_m: ArrayLike | None = None) -> Aperture:
        """The response of commanded layouts (..., n, 2).

        Near sources are seen from `seen_from_m` = (x, y), or else from the mean of the commands.
        """
        positions_m = np.asarray(layout_m, dtype=float)
        if positions_m.ndim < 2 or positions_m.shape[-1] != 2:
            raise InputError(f"Positions must have shape N × 2, not {positions_m.shape}.")
        if not np.isfinite(positions_m).all():
            raise InputError("The positions hold non-finite values (NaN or infinity).")
        centre_m = positions_m.mean(axis=-2) if seen_from_m is None else np.asarray(seen_from_m)
        if positions_m.ndim == 2 and centre_m.ndim == 1:
            return _kept_aperture(self, positions_m.tobytes(), tuple(centre_m.tolist()))
        return self._aperture(positions_m, centre_m)

    def _aperture(self, positions_m: Real, centre_m: Real) -> Aperture:
        channels = positions_m.shape[-2]
        covariance_m2 = self.position_covariance_m2
        if covariance_m2 is not None:
            covariance_m2 = covariance_m2[:channels] if covariance_m2[:channels].any() else None
        parked = self.terminated_standby_m
        if self.coupling is not None and parked is not None and len(parked) > channels:
            positions_m = np.concatenate([positions_m, parked[channels:]])
            covariance_m2 = None
        if self.positions is not None:
            positions_m = self.positions.reached_m(positions_m)
        aperture = Aperture(
            positions_m,
            self.wavelength_m,
            self.mixing(positions_m, channels),
            covariance_m2,
            centre_m,
            heights_m=None if self.heights_m is None else self.heights_m[: positions_m.shape[-2]],
            pattern=self.pattern,
        )
        if self.uncertainty is None:
            return aperture
        return replace(aperture, uncertainty=partial(self.uncertainty.deviations, aperture))

    def command_for(self, layout_m: Real) -> Real:
        """The commands that bring the ports to a layout (..., n, 2), on average."""
        commanded_m = layout_m
        if self.positions is not None:
            for _ in range(_CORRECTIONS):
                commanded_m = commanded_m + layout_m - self.positions.reached_m(commanded_m)
        return commanded_m

    def mixing_pullback(self, positions_m: Real, sensitivity: Complex) -> Real:
        """The gradient (..., N, 2), per metre reached, of Re tr(sensitivityᴴ G C(R))."""
        if self.coupling is None:
            return np.zeros_like(positions_m)
        if self.gains is not None:
            sensitivity = self.gains[: positions_m.shape[-2], None].conj() * sensitivity
        return self.coupling.pullback(positions_m, sensitivity)

    def mixing(self, positions_m: Real, channels: int | None = None) -> Complex | None:
        """G C(R) into the first few channels, or all, for positions reached; None if it is I."""
        channels = positions_m.shape[-2] if channels is None else channels
        if self.coupling is None:
            return None if self.gains is None else np.diag(self.gains[:channels])
        coupling = self.coupling.matrix(positions_m)[..., :channels, :]
        return coupling if self.gains is None else self.gains[:channels, None] * coupling


@lru_cache(maxsize=32)  # a layout that is visited again keeps its coupling and its search grids
def _kept_aperture(manifold: Manifold, layout_m: bytes, centre_m: tuple[float, ...]) -> Aperture:
    return manifold._aperture(np.frombuffer(layout_m).reshape(-1, 2), np.array(centre_m, float))
