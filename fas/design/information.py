"""The D-optimal criterion and its analytic gradient."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np

from fas.arrays import Complex, Real, adjoint
from fas.bounds import eliminate_errors, point_information
from fas.design.terms import Term
from fas.response.linearisation import Tangent, linearise
from fas.response.manifold import Aperture, Manifold
from fas.sources import Sources

_INFORMATION_FLOOR = 1e-6  # ε


class _Parts(NamedTuple):
    """L_D as a weighted sum of log dets of B blocks. A Schur complement's is a difference.

    Each block is masked out of the FIM and padded with the identity, so that all have one size.
    """

    shares: Real
    masks: Real
    padding: Real
    weights: Real

    @classmethod
    def of(cls, shares: list[float], kept: Real) -> Self:
        """From each block's share, and ones (B, I) for the parameters that it keeps."""
        masks = kept[:, :, None] * kept[:, None, :] * 1.0
        padding = np.eye(kept.shape[1]) * (1 - masks)
        return cls(np.array(shares), masks, padding, masks * np.array(shares)[:, None, None])


@dataclass(frozen=True, eq=False)
class MeanLogDet:
    """L_D = mean over the prior of log det(J_seed + J_refinement + εI), for layouts (..., N, 2).

    With a `range_weight` of w, the share w of L_D is taken with the sources' ranges unknown.

    Attributes:
        manifold: The array's response. The layouts are in its wavelengths.
        prior: Q samples of L sources.
        seed: The seed's aperture, from whose centre they are seen.
        snapshots: T of the seed state and of the refinement state.
        hybrid: Count the manifold's random position errors as unknowns.
        errors_m: Displacements to add for each sample, (Q, N, 2); the coupling is held.
        range_weight: w, from 0 to 1.
    """

    manifold: Manifold
    prior: Sources
    seed: Aperture
    snapshots: tuple[float, float]
    hybrid: bool = False
    errors_m: Real | None = None
    range_weight: float = 0.0

    def value(self, layouts: Real) -> Real:
        """L_D alone, at half the cost."""
        frame = self._frame(self._tangent(self._aperture(layouts)))[0]
        return self._log_det(self._blocks(frame))

    def __call__(self, layouts: Real) -> Term:
        """L_D and its gradient, which runs the FIM's formula backwards.

        With W = J⁻¹ and E = T P / σ², and X and Y as `Tangent` has them,

            d log det J = Re tr(Uᴴ dX) − Re tr[(U (A⁺X)ᴴ)ᴴ dA] + Re tr(Zᴴ dY),
            U = 4 Π⊥ X (W ∘ Y E Yᴴ),   Z = 4 (W ∘ Xᴴ Π⊥ X) Y E.
        """
        aperture = self._aperture(layouts)
        tangent = self._tangent(aperture)
        frame, disguise = self._frame(tangent)
        blocks = self._blocks(frame)
        weights = (self._parts.weights * np.linalg.inv(blocks)).sum(axis=-3)
        if disguise.size:
            # The Schur complement is a minimum over the disguise, which may so be held fixed.
            identity = np.broadcast_to(np.eye(frame.shape[-1]), frame.shape)
            lift = np.concatenate([identity, disguise], axis=-2)
            weights = lift @ weights @ lift.mT

        by_columns = tangent.columns @ (4 * weights * tangent.shared(self._energy))
        by_steering = -by_columns @ adjoint(tangent.absorbed)
        wave = tangent.wave
        per_metre: Real | float = 0.0
        if aperture.mixing is not None:
            by_mixing = by_steering @ adjoint(wave.response)
            by_mixing += by_columns @ adjoint(tangent.at_ports)
            positions_m = aperture.positions_m[..., 0, :, :]
            per_metre = self.manifold.mixing_pullback(positions_m, by_mixing.mean(axis=-3))
            by_steering = adjoint(aperture.mixing) @ by_steering
            by_columns = adjoint(aperture.mixing) @ by_columns

        # A port's position enters A₀ through the wave, and X and Y through the slopes as well.
        size, each_point = frame.shape[-1], (*wave.response.shape, -1)
        by_point = by_columns[..., :size].reshape(each_point)
        by_log = by_steering.conj() * wave.response
        by_log += np.vecdot(by_point, tangent.at_ports[..., :size].reshape(each_point))
        by_slope = by_point.conj() * wave.response[..., None]
        pulls = wave.by_source_pullback(by_slope.mT.swapaxes(-3, -2))
        by_port = wave.by_port()
        if disguise.size:
            by_shift = self._by_shift(aperture, tangent, weights, size)
            by_log += (by_shift * by_port).sum(axis=-3)
            pulls += wave.by_port_pullback(by_shift)
        pulls += by_log[..., None, :, :] * by_port
        per_metre = per_metre + pulls.real.sum(axis=(-4, -1)).mT / len(self._points)
        return Term(self._log_det(blocks), per_metre * aperture.wavelength_m)

    def _by_shift(self, aperture: Aperture, tangent: Tangent, weights: Real, size: int) -> Complex:
        """The weights (..., 2, N, L) on the wave's `by_port`, which the errors' rows of Y hold."""
        overlaps = adjoint(tangent.columns[..., size:]) @ tangent.columns
        by_shares = 4 * weights[..., size:, :] * overlaps @ tangent.shares @ self._energy
        modes_m = aperture.error_modes / aperture.wavenumber
        by_shift = modes_m.T @ by_shares.conj()[..., None, :, :]
        return by_shift * tangent.wave.response[..., None, :, :]

    def _aperture(self, layouts: Real) -> Aperture:
        layouts_m = layouts[..., None, :, :] * self.manifold.wavelength_m
        return self.manifold.at(layouts_m, self.seed.centre_m)

    def _tangent(self, aperture: Aperture) -> Tangent:
        errors = np.zeros(len(aperture.error_modes)) if self.hybrid else None
        if self.errors_m is not None:
            aperture = replace(aperture, positions_m=aperture.positions_m + self.errors_m)
        return linearise(aperture, self._points, errors, ranged=self.range_weight > 0)

    def _frame(self, tangent: Tangent) -> tuple[Real, Real]:
        joint = tangent.information(self._energy)
        refinement, disguise = eliminate_errors(joint, self._known.shape[-1])
        return refinement + self._known, disguise

    def _blocks(self, frame: Real) -> Real:
        return frame[..., None, :, :] * self._parts.masks + self._parts.padding

    def _log_det(self, blocks: Real) -> Real:
        each = np.linalg.slogdet(blocks).logabsdet @ self._parts.shares
        return each.sum(axis=-1) / len(self._points)

    @cached_property
    def _parts(self) -> _Parts:
        weight = self.range_weight
        if weight == 0:
            return _Parts.of([1.0], np.ones((1, 2 * self.prior.count)))
        kept = np.tile([[1, 1, 1], [0, 0, 1], [1, 1, 0]], self.prior.count)
        return _Parts.of([weight, -weight, 1 - weight], kept)

    @cached_property
    def _points(self) -> Real:
        return self.prior.points

    @cached_property
    def _energy(self) -> Complex:
        return self.snapshots[1] * self.seed.at_centre(self.prior.uv, self.prior.snr)

    @cached_property
    def _known(self) -> Real:
        """J_seed + εI."""
        seed = point_information(
            self.seed, self.prior, self.snapshots[0], ranged=self.range_weight > 0
        )
        return seed + _INFORMATION_FLOOR * np.eye(seed.shape[-1])
