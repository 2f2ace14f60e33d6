"""The knobs of layout design."""

from dataclasses import dataclass
from typing import Literal, TypeAlias

Criterion: TypeAlias = Literal["nominal", "robust", "hybrid"]


@dataclass(frozen=True)
class DesignSettings:
    """The objective's weights and the search's effort. Lengths are in wavelengths.

    Attributes:
        coarray_weight: ρ, the reward for lags near the target Nyquist patch.
        spacing_weight: μ, the penalty on squared shortfalls of spacing.
        movement_weight: χ, the penalty on squared travel.
        correlation_weight: κ, the surrogate's penalty on correlated steering vectors.
        ambiguity_weight: The penalty on near grating lobes at low SNR. The paper has none.
        coarray_lags: The target patch has lags of up to this many half wavelengths each way.
        coarray_width: τ, how near a lag must be to count.
        criterion: What the log det makes of the manifold's random position error. "nominal"
            ignores it; "robust" averages over samples of it, as the paper proposes; "hybrid" uses
            the information left once it is estimated too.
        starts: How many layouts are searched on the surrogate.
        refined: How many of the best are refined on the exact objective.
        tolerance: Refinement ends when a few steps gain less of the objective than this.
        max_steps: It also ends after this many steps.
        range_weight: The share of the log det that is taken with the sources' ranges unknown.
            The paper has none.
    """

    coarray_weight: float = 0.04
    spacing_weight: float = 2000.0
    movement_weight: float = 0.006
    correlation_weight: float = 2.0
    ambiguity_weight: float = 1.0
    coarray_lags: int = 4
    coarray_width: float = 0.08
    criterion: Criterion = "nominal"
    starts: int = 32
    refined: int = 1
    tolerance: float = 5e-3
    max_steps: int = 60
    range_weight: float = 0.0
