"""All the treatments of one radio's looks, in order."""

from collections import Counter
from typing import NamedTuple

import numpy as np

from fas.arrays import Complex, Indices, Real
from fas.conditioning.accumulator import FEWEST_JUDGED, Accumulator, is_gap
from fas.conditioning.channels import equalised, polarity
from fas.conditioning.dc_offset import is_beside_a_signal
from fas.conditioning.findings import SILENT, Finding
from fas.conditioning.iq_image import image_gains
from fas.conditioning.screening import are_sound
from fas.conditioning.treatment import Treatment
from fas.estimation.look import Look
from fas.response.manifold import Aperture

_POLARITY_LOOKS = 3  # of each set of ports: the wiring does not change, and the test is slow


class Conditioned(NamedTuple):
    """A look for `fas.estimate`, and what its user should be told of the samples behind it."""

    look: Look
    findings: tuple[Finding, ...]


class Conditioner:
    """Treats the samples of one radio. It remembers which of the ports are inverted.

    Args:
        treatment: The sample rate, the band to use and what to do with DC.
    """

    def __init__(self, treatment: Treatment | None = None) -> None:
        self._treatment = treatment or Treatment()
        self._inverted: set[int] = set()
        self._polarity_tests = Counter[bytes]()

    def look(
        self, aperture: Aperture, samples: Complex, ports: Indices | None = None
    ) -> Conditioned:
        """One look. Without flaws, it is that of `Look.from_snapshots`; if silent, that of noise.

        Args:
            aperture: The array, at the frequency that the radio was tuned to.
            samples: Consecutive samples, (N, T).
            ports: The port of each row, from 0, if they are not the first N.
        """
        ports = np.arange(len(samples)) if ports is None else ports
        look = Look.from_snapshots(aperture, samples)
        findings: tuple[Finding, ...] = ()
        if not are_sound(samples[None], look.frames, aperture, self._treatment)[0]:
            accumulator = Accumulator(aperture, self._treatment)
            accumulator.add(samples)
            capture = accumulator.finish()
            look, findings = capture.look(aperture), capture.findings
        if not look.covariance.any():
            return Conditioned(Look.of_noise(aperture, samples.shape[1]), findings or (SILENT,))
        look, of_levels = equalised(look)
        look, of_polarity = self._upright(look, ports)
        return Conditioned(look, findings + of_levels + of_polarity)

    def cleaned(self, samples: Complex) -> Complex:
        """Samples (N, T) without their IQ image and DC offset, for uses that have no aperture.

        With "auto", a steady part counts as an offset only beside another signal.
        """
        is_used = ~is_gap(samples)
        used = samples[:, is_used]
        if used.shape[1] < FEWEST_JUDGED:
            return samples
        mean = used.mean(axis=1, keepdims=True)
        if (gains := image_gains(used - mean, used.shape[1])) is not None:
            used = used - gains[:, None] * used.conj()
        policy = self._treatment.dc
        if policy == "remove" or (policy == "auto" and is_beside_a_signal(used)):
            used = used - used.mean(axis=1, keepdims=True)
        cleaned = np.zeros_like(samples)
        cleaned[:, is_used] = used
        return cleaned

    def _upright(self, look: Look, ports: Indices) -> tuple[Look, tuple[Finding, ...]]:
        if self._inverted:
            look = look.scaled(self._signs(ports))
        self._polarity_tests[ports.tobytes()] += 1
        if self._polarity_tests[ports.tobytes()] > _POLARITY_LOOKS:
            return look, ()
        signs, findings = polarity(look, ports)
        self._inverted ^= set(ports[signs < 0].tolist())
        return (look.scaled(signs) if findings else look), findings

    def _signs(self, ports: Indices) -> Real:
        return np.where(np.isin(ports, list(self._inverted)), -1.0, 1.0)
