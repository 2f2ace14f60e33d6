"""The single-source aperture law, and how much of it a partly movable array keeps.

One source's FIM is 2 T N SNR (2π/λ)² Σ_r, so det Σ_r, in m⁴, ranks layouts for it.
"""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from fas.arguments import checked
from fas.arrays import Real
from fas.constraints import Constraints
from fas.design.settings import DesignSettings
from fas.design.solve import design_layout
from fas.errors import InputError
from fas.geometry import coordinate_covariance
from fas.response.manifold import Manifold
from fas.sources import Sources


def aperture_bound_m4(region_m: ArrayLike) -> float:
    """D_x² D_y² / 16: the largest det Σ_r in a rectangle, which equal corner masses reach."""
    return float(np.asarray(region_m, dtype=float).prod() ** 2 / 16)


@dataclass(frozen=True, eq=False)
class CovarianceParts:
    """Σ_r as three (2, 2) terms, where α is the seed's share of the ports.

    Attributes:
        seed_m2: α Σ_s, the spread within the seed.
        free_m2: (1 − α) Σ_f, the spread within the free ports.
        between_m2: α (1 − α) (μ_s − μ_f)(μ_s − μ_f)ᵀ, from the offset between their centres.
    """

    seed_m2: Real
    free_m2: Real
    between_m2: Real

    @property
    def total_m2(self) -> Real:
        """Σ_r."""
        return self.seed_m2 + self.free_m2 + self.between_m2


@checked
def covariance_parts(layout_m: Real, seed_ports: int) -> CovarianceParts:
    """Split the coordinate covariance of a layout (N, 2) between its seed and its free ports."""
    if not 0 < seed_ports < len(layout_m):
        raise InputError(
            f"A split of {len(layout_m)} ports needs from 1 to {len(layout_m) - 1} of them in the "
            f"seed, not {seed_ports}."
        )
    seed_m, free_m, share = layout_m[:seed_ports], layout_m[seed_ports:], seed_ports / len(layout_m)
    offset_m = seed_m.mean(axis=0) - free_m.mean(axis=0)
    return CovarianceParts(
        seed_m2=share * coordinate_covariance(seed_m),
        free_m2=(1 - share) * coordinate_covariance(free_m),
        between_m2=share * (1 - share) * np.outer(offset_m, offset_m),
    )


@checked
def centred_seed_retention(seed_m: Real, ports: int, region_m: ArrayLike) -> float:
    """Π_p (1 − α + 4 α σ²_p / D_p²): the share of the aperture bound that a centred seed keeps.

    The other ports are taken as equal masses on the corners, and the seed's x and y as
    uncorrelated. It tends to (1 − α)² in a large region. It is a benchmark and no bound: a seed
    off centre can keep more.
    """
    if ports < len(seed_m):
        raise InputError(f"An array of {ports} ports cannot hold a seed of {len(seed_m)}.")
    share = len(seed_m) / ports
    return float(np.prod(1 - share + 4 * share * seed_m.var(axis=0) / np.square(region_m)))


@dataclass(frozen=True)
class Certificate:
    """Bounds on V_M, the largest det Σ_r that M actuated ports can reach, and on V_N for all N.

    Attributes:
        actuated_ports: M.
        achieved_m4: L_M ≤ V_M, from the layout that was certified.
        bound_m4: U_M ≥ V_M, from the span that the ports can reach.
        all_movable_achieved_m4: L_N ≤ V_N.
        all_movable_bound_m4: U_N ≥ V_N.
    """

    actuated_ports: int
    achieved_m4: float
    bound_m4: float
    all_movable_achieved_m4: float
    all_movable_bound_m4: float

    @property
    def retention(self) -> tuple[float, float]:
        """L_M / U_N ≤ V_M / V_N ≤ min(1, U_M / L_N): the share of the all-movable optimum kept."""
        if self.all_movable_achieved_m4 <= 0:
            return 0.0, 1.0
        return (
            min(self.achieved_m4 / self.all_movable_bound_m4, 1.0),
            min(self.bound_m4 / self.all_movable_achieved_m4, 1.0),
        )


@checked
def certify(constraints: Constraints, layout_m: Real) -> Certificate:
    """The finite-port certificate of a feasible layout (N, 2).

    The all-movable array has the same spacing and travel limits, and an actuator on every port.
    L_N comes from a search for its widest layout.
    """
    constraints.require(layout_m)
    all_movable = replace(constraints, actuated=tuple(range(len(layout_m))))
    achieved_m4 = _spread_m4(layout_m)
    return Certificate(
        actuated_ports=len(constraints.movable),
        achieved_m4=achieved_m4,
        bound_m4=aperture_bound_m4(_reachable_span_m(constraints)),
        all_movable_achieved_m4=max(achieved_m4, _spread_m4(widest_layout(all_movable))),
        all_movable_bound_m4=aperture_bound_m4(_reachable_span_m(all_movable)),
    )


def widest_layout(constraints: Constraints) -> Real:
    """A feasible layout (N, 2) at a local maximum of det Σ_r: the design for one source alone."""
    # The wavelength does not matter, so take the one at which the spacing penalty is well scaled.
    manifold = Manifold(Manifold(1.0).wavelength_m / (5 * constraints.min_spacing_m))
    settings = DesignSettings(coarray_weight=0.0, movement_weight=0.0, ambiguity_weight=0.0)
    source = Sources.at((0.0, 0.0), snr_db=20.0)
    return design_layout(manifold, constraints, source, (0, 100), settings).layout_m


def _spread_m4(layout_m: Real) -> float:
    return max(float(np.linalg.det(coordinate_covariance(layout_m))), 0.0)


def _reachable_span_m(constraints: Constraints) -> Real:
    """W_x and W_y, from each port's reach and travel. Spacing can only narrow them."""
    return np.asarray(np.ptp(constraints.within_travel_m, axis=(0, 1)))
