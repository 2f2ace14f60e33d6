"""A switched array with a reference channel: two coherent channels in place of the VNA."""

import numpy as np

from fas.arrays import Complex
from fas.conditioning import Treatment
from hil.instruments import Radio, Switch, Terminal
from hil.looks import RadioConditioner, cleaned_samples, sample_rate_of


class PairedReceiver:
    """The radio's first channel stays on port 1, while its second visits the other ports in turn.

    The source's waveform differs from one visit to the next, and the reference channel says how.
    """

    def __init__(self, radio: Radio, switch: Switch, switching_s: float) -> None:
        self._radio = radio
        self._switch = switch
        self._switching_s = switching_s
        self.close = radio.close
        # Each visit loses its own offset, before they are joined.
        rate_hz = sample_rate_of(radio)
        self.conditioner = RadioConditioner(Treatment(rate_hz, dc="keep")) if rate_hz else None

    def describe(self) -> dict[str, str]:
        """What the radio says, and how it is wired."""
        return self._radio.describe() | {"wiring": "port 1 and one other, through the switch"}

    def acquire(self, ports: int, snapshots: int) -> Complex:
        """Visit ports 2 to `ports`, and give what a channel on each would have heard."""
        visits = []
        for port in range(2, max(ports, 2) + 1):
            self._switch.connect(Terminal.port(1), Terminal.port(port))
            visits.append(cleaned_samples(self._radio, 2, snapshots))
        return as_simultaneous(np.array(visits))[:ports]

    def duration_s(self, ports: int, snapshots: int) -> float:
        """A switching and a look for each visit."""
        return max(ports - 1, 1) * (self._switching_s + self._radio.duration_s(2, snapshots))


def as_simultaneous(visits: Complex) -> Complex:
    """Snapshots (N, T) of one source, from visits (N − 1, 2, T) of the reference r and a port x.

    With P = Σ|r|², and S = P − Tσ² its signal's part, a visit gives the port's response relative to
    the reference, h = Σ x r* / S. It leaves the rest e = x − h (S/P) r, which is noise. The port's
    snapshots are h w + e, where w = (S/P) r is the first visit's for all, and e loses its part
    along w. The size of e against w is then that of h's error, so an estimator's error bars hold.
    """
    reference = visits[:, 0]
    covariances = visits @ visits.conj().mT
    energy = covariances[:, 0, 0].real
    # With one source the lesser eigenvalue is noise. A second adds to it, but not in every visit.
    signal = energy - np.linalg.eigvalsh(covariances)[:, 0].min()
    if not (signal > 0).all():  # the reference is silent
        return np.zeros((len(visits) + 1, visits.shape[-1]), complex)
    responses = covariances[:, 1, 0] / signal
    waveforms = (signal / energy)[:, None] * reference
    rests = visits[:, 1] - responses[:, None] * waveforms
    # The reference has no rest of its own. Another's, at other times, is as large and independent.
    rests = np.vstack([np.roll(rests[-1], visits.shape[-1] // 2), rests])
    waveform = waveforms[0]
    along = np.append(1.0, responses) - rests @ waveform.conj() / np.vdot(waveform, waveform)
    return along[:, None] * waveform + rests
