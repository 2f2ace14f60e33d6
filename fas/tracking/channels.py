"""The channels that a tracker hears through: those of the latest aperture that are not dead."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from fas.arrays import Mask, Real
from fas.estimation.assumptions import Assumptions
from fas.estimation.dead_channels import live_channels
from fas.estimation.look import Look
from fas.response.manifold import Aperture

_LEAST_CHANNELS = 3
_FAINT = 0.25
_WIDER = 2.5  # times the seed's lobe radius, from which a layout needs the seed to pick its lobe


@dataclass(frozen=True, eq=False)
class Channels:
    """An aperture's live channels. It is kept while they last, and with it all that it works out.

    Attributes:
        given: The aperture that the looks come with.
        live: Which of its channels are heard.
        aperture: Those alone, focused as is assumed.
        seed: The seed's part of them, if all together are much wider.
    """

    given: Aperture
    live: Mask
    aperture: Aperture
    seed: Aperture | None

    @classmethod
    def of(
        cls, look: Look, assumptions: Assumptions, seed: Aperture | None, last: Self | None
    ) -> Self:
        """Those of a look; the `last` ones again, if nothing has changed."""
        live = live_channels(look)[0]
        if live.sum() < _LEAST_CHANNELS:
            live = np.ones_like(live)  # silence is no news of any one channel
        if last is not None and last.given is look.aperture and np.array_equal(live, last.live):
            return last
        aperture = assumptions.applied(look, look).aperture
        aperture = aperture if live.all() else aperture.only(live)
        if seed is not None and aperture.lobe_radius * _WIDER < seed.lobe_radius:
            own = live[: seed.channels]
            if _LEAST_CHANNELS <= own.sum() < aperture.channels:
                return cls(look.aperture, live, aperture, seed if own.all() else seed.only(own))
        return cls(look.aperture, live, aperture, None)

    def still_hold(self, look: Look) -> bool:
        """Whether a later look has the same aperture, and no sign of a channel that has died."""
        if look.aperture is not self.given:
            return False
        powers = look.frames[0].diagonal().real[self.live].tolist()
        return bool(min(powers) > _FAINT * max(powers))

    @cached_property
    def plain(self) -> Aperture:
        """`aperture` without its stated errors, which are too dear to work out in every look."""
        return replace(self.aperture, uncertainty=None, position_covariance_m2=None)

    @cached_property
    def heard_m(self) -> Real:
        """Where the ports that are heard stand."""
        positions_m, mixing = self.aperture.positions_m, self.aperture.mixing
        return positions_m if mixing is None else positions_m[abs(mixing).argmax(axis=1)]

    @cached_property
    def dead_ports(self) -> tuple[int, ...]:
        """The ports of the channels that are left out, counting from 1."""
        mixing = self.given.mixing
        ports = np.arange(len(self.live)) if mixing is None else abs(mixing).argmax(axis=1)
        return tuple((ports[~self.live] + 1).tolist())

    @property
    def most_sources(self) -> int:
        """How many sources a search can find."""
        return (self.seed or self.aperture).channels - 1

    def look(self, look: Look, aperture: Aperture) -> Look:
        """A look through `aperture`, `plain` or `seed`, taken as one frequency."""
        covariance = look.frames[0]
        if self.dead_ports:
            covariance = covariance[np.ix_(self.live, self.live)]
        heard = slice(aperture.channels)
        return Look(aperture, covariance[heard, heard], look.n_snapshots)
