"""The [design] table: the layout objective and the effort spent on it."""

from typing import Annotated

from pydantic import Field

import fas
from fas.design.settings import Criterion
from faslab.setup.quantities import PositiveLength
from faslab.setup.section import Count, Section, Weight
from hil.policies.online import OnlineDesign

_DEFAULT = fas.DesignSettings()
_RANGE_WEIGHT = 0.15  # costs a far source 2% to 8%, and saves a near one 30% to 50%


class DesignSection(Section):
    """See `fas.DesignSettings`. `prior_spread` is for `faslab design`, which has no seed data."""

    coarray_weight: Weight = _DEFAULT.coarray_weight
    spacing_weight: Weight = _DEFAULT.spacing_weight
    movement_weight: Weight = _DEFAULT.movement_weight
    correlation_weight: Weight = _DEFAULT.correlation_weight
    ambiguity_weight: Weight = _DEFAULT.ambiguity_weight
    range_weight: Annotated[Weight, Field(le=1)] | None = None
    coarray_lags: Annotated[Count, Field(le=32)] = _DEFAULT.coarray_lags
    coarray_width_m: PositiveLength | None = None
    criterion: Criterion = _DEFAULT.criterion
    starts: Annotated[Count, Field(le=1024)] = _DEFAULT.starts
    refined: Count = _DEFAULT.refined
    prior_samples: Annotated[Count, Field(le=1024)] = 8
    prior_rounding: Annotated[Weight, Field(le=1)] = OnlineDesign.prior_rounding
    prior_spread: Annotated[Weight, Field(le=1)] = 0.005

    def settings(self, wavelength_m: float, *, finds_range: bool = False) -> fas.DesignSettings:
        """The table as the maths takes it. `range_weight` counts by default if range is found."""
        usual_weight = _RANGE_WEIGHT if finds_range else 0.0
        width_m = self.coarray_width_m
        return fas.DesignSettings(
            coarray_weight=self.coarray_weight,
            spacing_weight=self.spacing_weight,
            movement_weight=self.movement_weight,
            correlation_weight=self.correlation_weight,
            ambiguity_weight=self.ambiguity_weight,
            coarray_lags=self.coarray_lags,
            coarray_width=_DEFAULT.coarray_width if width_m is None else width_m / wavelength_m,
            criterion=self.criterion,
            starts=self.starts,
            refined=self.refined,
            range_weight=usual_weight if self.range_weight is None else self.range_weight,
        )
