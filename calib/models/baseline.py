"""A few raw readings from the day of a calibration, against which the bench is checked later."""

from dataclasses import dataclass

from fas.arrays import Complex, Real


@dataclass(frozen=True, eq=False)
class Baseline:
    """The probes' paths at the carrier, as the VNA read them: cables, echoes and all.

    Attributes:
        scheduled: How many layouts the calibration had, from which its moves can be planned again.
        layouts_m: The commands of V of them, (V, N, 2).
        probes_m: The probes' stated places, (P, 3).
        paths: (V, N, P).
    """

    scheduled: int
    layouts_m: Real
    probes_m: Real
    paths: Complex
