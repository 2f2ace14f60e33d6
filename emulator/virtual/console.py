"""The emulator's own instrument: it does an operator's work, and is a coherent radio."""

import math
from typing import cast, get_args

import numpy as np

from emulator.cabling import Cabling
from emulator.virtual.scpi import Call, Process, ScpiDevice, ScpiError, block
from hil.instruments import Standard, Terminal

_MOST_SNAPSHOTS = 10**6


class VirtualConsole(ScpiDevice):
    """The other end of `hil.drivers.served`."""

    def __init__(self, cabling: Cabling) -> None:
        super().__init__(cabling.world.env, "faslab,virtual bench,0,1")
        self._cabling, self._world, self._samples = cabling, cabling.world, b""
        self.on("STANdard", self._fit_standard)
        self.on("REFerence", self._place_reference)
        self.on("ACQuire", self._start_acquisition)
        self.on("FETCh?", lambda _: block(self._samples))

    def _fit_standard(self, call: Call) -> None:
        kind = Terminal.port if call.choice("PORT", "PROBE") == "PORT" else Terminal.probe
        terminal = kind(int(call.number(1, self._world.channels, place=1)))
        name = call.choice("NONE", *map(str.upper, get_args(Standard)), place=2).lower()
        if terminal not in self._cabling.terminals:
            raise ScpiError(-222)
        self._cabling.fit_standard(terminal, None if name == "none" else cast(Standard, name))

    def _place_reference(self, call: Call) -> None:
        if call.text().upper() == "NONE":
            self._world.set_reference(None)
            return
        u, v = (call.number(-1, 1, place) for place in (0, 1))
        if math.hypot(u, v) > 1:
            raise ScpiError(-222)
        nearest_per_m = 1 / self._world.model.manifold.wavelength_m
        nearness = call.number(0, nearest_per_m, place=2) if call.arguments[2:] else 0.0
        self._world.set_reference(np.array([u, v, nearness]))

    def _start_acquisition(self, call: Call) -> None:
        ports = int(call.number(1, len(self._world.model.standby_m)))
        snapshots = int(call.number(1, _MOST_SNAPSHOTS, place=1))
        self.operation = self.env.process(self._acquire(ports, snapshots))

    def _acquire(self, ports: int, snapshots: int) -> Process:
        samples = yield from self._world.acquisition(ports, snapshots)
        self._samples = samples.astype("<c16").tobytes()
