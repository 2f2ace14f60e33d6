"""The information of a rule that chooses its second layout from the seed's data."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from fas.arguments import checked
from fas.arrays import Complex, Real, adjoint
from fas.bounds import fisher_information, frame_information
from fas.constraints import Constraints
from fas.design.settings import DesignSettings
from fas.design.solve import design_layout
from fas.errors import InputError
from fas.estimation.look import Look
from fas.response.manifold import Aperture, Manifold
from fas.sources import Sources


@dataclass(frozen=True, eq=False)
class PolicyInformation:
    """Frame FIMs of (u₁, v₁, u₂, …) under one rule. `crb_deg` turns each into a bound.

    Attributes:
        selected: The selected-layout diagnostic, J₀ + J₁(π(X₀)), for K draws of X₀, (K, 2L, 2L).
    """

    selected: Real

    @property
    def policy(self) -> Real:
        """J₀ + E[J₁(π(X₀))], (2L, 2L): the rule's own information, before any data are seen."""
        return np.asarray(self.selected.mean(axis=0))

    @property
    def standard_error(self) -> Real:
        """The Monte Carlo error of each entry of `policy`."""
        return np.asarray(self.selected.std(axis=0, ddof=1) / np.sqrt(len(self.selected)))


@checked
def policy_information(
    manifold: Manifold,
    seed_m: Real,
    rule: Callable[[Look], Real | None],
    sources: Sources,
    snapshots: tuple[int, int],
    draws: int,
    rng: np.random.Generator,
) -> PolicyInformation:
    """Average a rule's frame information over simulated seed data.

    Args:
        manifold: The array's response.
        seed_m: The seed's layout.
        rule: π, from the seed's look to the second layout (N, 2), or to None for no second look.
        sources: The true scene (L, 2), which the rule is not told.
        snapshots: T of the seed state and of the refinement state.
        draws: K, how many seed looks to simulate.
        rng: Where their noise comes from.
    """
    if draws < 2:
        raise InputError(f"An average and its error need at least 2 draws, not {draws}.")
    if sources.uv.ndim != 2 or not 0 < sources.count <= snapshots[0]:
        raise InputError(
            "The policy's information is for one scene, with at least one source and no more "
            "sources than seed snapshots."
        )
    seed = manifold.at(seed_m)
    selected = np.tile(fisher_information(seed, sources, snapshots[0]), (draws, 1, 1))
    for information in selected:
        layout_m = rule(_simulated_look(seed, sources, snapshots[0], rng))
        if layout_m is not None:
            information += fisher_information(manifold.at(layout_m), sources, snapshots[1])
    return PolicyInformation(selected)


def oracle_information(
    manifold: Manifold,
    constraints: Constraints,
    sources: Sources,
    snapshots: tuple[int, int],
    settings: DesignSettings | None = None,
) -> Real:
    """The frame FIM (2L, 2L) of a layout designed on the true directions, which no receiver knows.

    It is a benchmark and no bound: the design is a local optimum of the regularised objective.
    """
    layout_m = design_layout(manifold, constraints, sources, snapshots, settings).layout_m
    seed = manifold.at(constraints.seed_m)
    return frame_information(seed, manifold.at(layout_m), sources, snapshots)


def _simulated_look(
    aperture: Aperture, sources: Sources, snapshots: int, rng: np.random.Generator
) -> Look:
    """Data whose waveforms have exactly the covariance P, as the conditional FIM supposes."""
    powers, axes = np.linalg.eigh(sources.snr)
    orthonormal = adjoint(np.linalg.qr(_noise(snapshots, sources.count, rng)).Q)
    waveforms = (axes * np.sqrt(snapshots * np.maximum(powers, 0.0))) @ orthonormal
    noise = _noise(aperture.channels, snapshots, rng)
    return Look.from_snapshots(aperture, aperture.steering(sources.uv) @ waveforms + noise)


def _noise(rows: int, columns: int, rng: np.random.Generator) -> Complex:
    real, imaginary = rng.standard_normal((2, rows, columns))
    return np.asarray((real + 1j * imaginary) / np.sqrt(2))
