"""A switched array with a reference channel: two coherent channels in place of the VNA."""

import numpy as np

from fas.arrays import Complex
from hil.instruments import Radio, Switch, Terminal


class PairedReceiver:
    """The radio's first channel stays on port 1, while its second visits the other ports in turn.

    The source's waveform differs from one visit to the next, and the reference channel says how.
    """

    def __init__(self, radio: Radio, switch: Switch, switching_s: float) -> None:
        self._radio = radio
        self._switch = switch
        self._switching_s = switching_s
        self.close = radio.close

    def describe(self) -> dict[str, str]:
        """What the radio says, and how it is wired."""
        return self._radio.describe() | {"wiring": "port 1 and one other, through the switch"}

    def acquire(self, ports: int, snapshots: int) -> Complex:
        """Visit ports 2 to `ports`, and give what a channel on each would have heard."""
        visits = []
        for port in range(2, max(ports, 2) + 1):
            self._switch.connect(Terminal.port(1), Terminal.port(port))
            visits.append(self._radio.acquire(2, snapshots))
        return as_simultaneous(np.array(visits))[:ports]

    def duration_s(self, ports: int, snapshots: int) -> float:
        """A switching and a look for each visit."""
        return max(ports - 1, 1) * (self._switching_s + self._radio.duration_s(2, snapshots))


def as_simultaneous(visits: Complex) -> Complex:
    """Snapshots (N, T) of one source, from visits (N − 1, 2, T) of the reference r and a port x.

    A visit gives the port's response relative to the reference, h = Σ x r* / (Σ|r|² − Tσ²), and the
    rest e = x − h r, which is noise. The port's snapshots are h w + e, where w is the first visit's
    r for all of them, and e loses its part along w. The rest has the noise of both channels, as h
    has, so an estimator's error bars hold: they are √2 times those of N channels.
    """
    reference, visited = visits[:, 0], visits[:, 1]
    count = visits.shape[-1]
    covariances = visits @ visits.conj().mT
    # With one source the lesser eigenvalue is noise. A second adds to it, but not in every visit.
    noise = np.linalg.eigvalsh(covariances)[:, 0].min()
    signal = covariances[:, 0, 0].real - noise
    responses = np.divide(
        covariances[:, 1, 0], signal, np.zeros(len(visits), complex), where=signal > 0
    )
    rests = visited - responses[:, None] * reference
    # The reference has no rest of its own. Another's, at other times, is as large and independent.
    rests = np.vstack([np.roll(rests[-1], count // 2), rests])
    waveform = reference[0]
    energy = np.vdot(waveform, waveform).real or 1.0
    along = np.append(1.0, responses) - rests @ waveform.conj() / energy
    return along[:, None] * waveform + rests
