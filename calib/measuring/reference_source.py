"""Hearing the reference source through the receiver."""

import numpy as np

from fas.arrays import Complex
from fas.estimation.look import sample_covariance
from hil import InstrumentError, Receiver
from hil.looks import cleaned_samples

REST_S = 1.0
"""How long to wait after a move, since the settling time may not be known."""

_SNAPSHOTS = 1000
_LEAST_SHARE = 0.8  # of the power received


def hear_lone_source(receiver: Receiver, ports: int) -> Complex:
    """The channels' response (N,) to the one source on the air, up to a common factor."""
    samples = cleaned_samples(receiver, ports, _SNAPSHOTS)
    powers, axes = np.linalg.eigh(sample_covariance(samples))
    if not powers[-1] > _LEAST_SHARE * powers.sum():
        raise InstrumentError(
            "The receiver does not hear one strong source. Let the reference source transmit, "
            "and silence all others."
        )
    return np.asarray(axes[:, -1])
