"""All the treatments of one look's samples, in order."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from fas.arrays import Complex
from fas.conditioning.accumulator import Accumulator
from fas.conditioning.channels import mended
from fas.conditioning.findings import Finding
from fas.conditioning.treatment import Treatment
from fas.estimation.look import Look
from fas.response.manifold import Aperture


class Conditioned(NamedTuple):
    """A look for `fas.estimate`, and what its user should be told of the samples behind it."""

    look: Look
    findings: tuple[Finding, ...]


def condition(
    aperture: Aperture, samples: Complex | Iterable[Complex], treatment: Treatment | None = None
) -> Conditioned:
    """One look from a radio's samples. Without flaws, it is that of `Look.from_snapshots`.

    Args:
        aperture: The array, at the frequency that the radio was tuned to.
        samples: Consecutive samples (N, T), or blocks of them. Memory does not grow with T.
        treatment: The sample rate, the band to use and what to do with DC.
    """
    accumulator = Accumulator(aperture, treatment or Treatment())
    for block in [samples] if isinstance(samples, np.ndarray) else samples:
        accumulator.add(block)
    capture = accumulator.finish()
    look, findings = mended(capture.look(aperture))
    return Conditioned(look, capture.findings + findings)
