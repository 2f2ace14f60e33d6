"""From a receiver's samples to the look that an estimator takes."""

from fas import Aperture, Look
from fas.arrays import Complex
from hil.bench import Receiver


def look_of(receiver: Receiver, aperture: Aperture, samples: Complex) -> Look:
    """The look of samples (N, T). A receiver that has a `look` method treats their flaws first."""
    look: Look = getattr(receiver, "look", Look.from_snapshots)(aperture, samples)
    return look


def sample_rate_of(receiver: Receiver) -> float | None:
    """The rate of its snapshots, if it has one of its own and not the setup's."""
    return getattr(receiver, "sample_rate_hz", None)
