"""From a receiver's samples to what an estimator takes, with a live radio's flaws treated."""

import logging
import re

import numpy as np

from fas import Aperture, Look
from fas.arrays import Complex, Mask
from fas.conditioning import Conditioner, Flaw, Treatment
from hil.bench import Receiver

_logger = logging.getLogger(__name__)


class RadioConditioner:
    """The `conditioner` of a receiver whose samples need one. It warns once of each flaw."""

    def __init__(self, treatment: Treatment) -> None:
        self.treatment = treatment
        self._conditioner = Conditioner(treatment)
        self._warned_of: set[Flaw] = set()
        self.cleaned = self._conditioner.cleaned

    def look(self, aperture: Aperture, samples: Complex, heard: Mask | None) -> Look:
        """The look of samples (N, T), which are of the ports that are `heard`, or of the first."""
        ports = None if heard is None else np.flatnonzero(heard)
        look, findings = self._conditioner.look(aperture, samples, ports)
        for flaw, remark in findings:
            if flaw not in self._warned_of:
                self._warned_of.add(flaw)
                remark = re.sub(r"give --dc (\w+)", r'set instruments.receiver.dc = "\1"', remark)
                _logger.warning("Warning: at the receiver, %s.", remark)
        return look


def look_of(
    receiver: Receiver, aperture: Aperture, samples: Complex, heard: Mask | None = None
) -> Look:
    """The look of a receiver's samples (N, T), or of those rows that are `heard`."""
    samples = samples if heard is None else samples[heard]
    conditioner = conditioner_of(receiver)
    if conditioner is None:
        return Look.from_snapshots(aperture, samples)
    return conditioner.look(aperture, samples, heard)


def cleaned_samples(receiver: Receiver, ports: int, snapshots: int) -> Complex:
    """Acquire samples, without any IQ image or DC offset, for a use that needs no aperture."""
    samples = receiver.acquire(ports, snapshots)
    conditioner = conditioner_of(receiver)
    return samples if conditioner is None else conditioner.cleaned(samples)


def conditioner_of(receiver: Receiver) -> RadioConditioner | None:
    """What treats its samples. An emulated receiver or a VNA has none."""
    return getattr(receiver, "conditioner", None)


def sample_rate_of(receiver: Receiver) -> float | None:
    """The rate of its snapshots, if it has one of its own and not the setup's."""
    conditioner = conditioner_of(receiver)
    return None if conditioner is None else conditioner.treatment.sample_rate_hz
