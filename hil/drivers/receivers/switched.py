"""A VNA and a switch as a receiver with one RF chain."""

from dataclasses import replace

import numpy as np

from fas.arrays import Complex
from hil.bench import Clock
from hil.instruments import TRANSMITTER, Sweep, Switch, Terminal, Vna


class SettledSwitch:
    """A switch that waits out its relays, which go on bouncing after it has confirmed them."""

    def __init__(self, switch: Switch, clock: Clock, settling_s: float) -> None:
        self._switch = switch
        self._clock = clock
        self._settling_s = settling_s
        self.describe = switch.describe
        self.close = switch.close

    def connect(self, first: Terminal, second: Terminal) -> None:
        """Put `first` on VNA port 1 and `second` on port 2, and wait."""
        self._switch.connect(first, second)
        self._clock.sleep(self._settling_s)


class SwitchedReceiver:
    """VNA port 1 feeds the transmitter, and port 2 visits the array's ports in turn.

    S21 is a ratio to the VNA's own tone, so readings taken at different times are coherent. Each
    point of a zero-span sweep is a snapshot. `tone` gives that sweep, but for its points, and
    `overhead_s` is the first guess at what each port costs beyond it.
    """

    def __init__(
        self, vna: Vna, switch: Switch, clock: Clock, tone: Sweep, overhead_s: float = 0.0
    ) -> None:
        self._vna = vna
        self._switch = switch
        self._clock = clock
        self._tone = tone
        self._overhead_s = overhead_s

    def describe(self) -> dict[str, str]:
        """The instruments that it is made of."""
        return {"identity": "the VNA and the switch, one port at a time"}

    def close(self) -> None:
        """The VNA and the switch are closed by whoever opened them."""

    def acquire(self, ports: int, snapshots: int) -> Complex:
        """Scan ports 1 to `ports`."""
        sweep = replace(self._tone, points=snapshots)
        start_s = self._clock.now_s()
        samples = np.empty((ports, snapshots), dtype=complex)
        for row in range(ports):
            self._switch.connect(TRANSMITTER, Terminal.port(row + 1))
            samples[row] = self._vna.transmission(sweep)
        self._overhead_s = max((self._clock.now_s() - start_s) / ports - sweep.duration_s, 0.0)
        return samples

    def duration_s(self, ports: int, snapshots: int) -> float:
        """A sweep for each port, and what switching and reading cost in the last scan."""
        return ports * (snapshots / self._tone.if_bandwidth_hz + self._overhead_s)
