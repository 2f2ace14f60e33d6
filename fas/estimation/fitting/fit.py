"""A model's best parameters, and the other answers that came close."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np

from fas.arrays import Mask, Real, lengths
from fas.estimation.fitting.likelihood import Likelihood, Workings
from fas.estimation.fitting.newton import minimise

RIVAL_NATS = 5.0
"""Another minimum this close to the best puts it in doubt: odds of about 150 to 1."""


class Rival(NamedTuple):
    """Another answer for one frame.

    Attributes:
        nats: How much less likely it is.
        offsets_uv: How far it would move each source, (L, 2).
        is_lobe: Whether it is another minimum of the same model, rather than another model.
    """

    nats: float
    offsets_uv: Real
    is_lobe: bool = True

    @classmethod
    def between(cls, best_uv: Real, other_uv: Real, nats: float, *, is_lobe: bool = True) -> Self:
        """Each source is paired with the nearest of the other answer's."""
        offsets = other_uv - best_uv[:, None]
        return cls(nats, offsets[np.arange(len(best_uv)), lengths(offsets).argmin(axis=1)], is_lobe)


@dataclass(frozen=True, eq=False)
class Fit:
    """A model fitted to F frames.

    Attributes:
        likelihood: The model and the data.
        parameters: The best, (F, I).
        cost: Theirs, (F,).
        rivals: Each frame's; None while its other lobes have not been ruled out or compared.
    """

    likelihood: Likelihood
    parameters: Real
    cost: Real
    rivals: tuple[tuple[Rival, ...] | None, ...]

    @classmethod
    def at(cls, likelihood: Likelihood, parameters: Real, cost: Real) -> Self:
        """A fit with no rivals."""
        return cls(likelihood, parameters, cost, ((),) * len(cost))

    @property
    def points(self) -> Real:
        """Every path's point, (F, P, 2 or 3)."""
        return self.likelihood.points(self.parameters)

    @property
    def uv(self) -> Real:
        """The sources' directions, (F, L, 2)."""
        return self.likelihood.directions(self.parameters)

    @cached_property
    def workings(self) -> list[Workings]:
        """Each state's."""
        return [
            self.likelihood.workings(state, self.parameters) for state in self.likelihood.states
        ]

    @property
    def is_settled(self) -> Mask:
        """Whether the other lobes have been ruled out or compared, (F,)."""
        return np.array([rivals is not None for rivals in self.rivals])

    def frame(self, index: int) -> Self:
        """Only that frame."""
        if self.likelihood.frames == 1:
            return self
        one = slice(index, index + 1)
        rivals = (self.rivals[index],)
        return type(self)(self.likelihood.select(one), self.parameters[one], self.cost[one], rivals)

    def refitted(self, likelihood: Likelihood, start: Real) -> Self:
        """The same lobes under another model. The rivals are taken to stay as they are."""
        return type(self)(likelihood, *minimise(likelihood, start), self.rivals)

    def with_rivals(self, rivals: Iterable[Rival]) -> Self:
        """A single frame's fit, with these rivals in place of its own."""
        return replace(self, rivals=(tuple(rivals),))
