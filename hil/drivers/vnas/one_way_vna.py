"""What the pocket analysers share: a serial line, and a source on port 1 alone."""

import math
from abc import ABC, abstractmethod
from typing import TYPE_CHECKING

import numpy as np

from fas import InputError
from fas.arrays import Complex
from hil.drivers.links.link import Connection
from hil.drivers.links.serial_link import SerialLink
from hil.instruments import Sweep

if TYPE_CHECKING:
    import skrf


class OneWayVna(ABC):
    """Measures S11 and S21, at the bandwidth and power set on the device."""

    ports = 2
    two_way = False

    def __init__(self, connection: Connection) -> None:
        self._link = SerialLink(connection)
        self._in_step = False  # whether the next reply will answer the next command

    def measure(self, sweep: Sweep, ports: int = 2) -> "skrf.Network":
        """The two-port network, with NaN for S12 and S22."""
        if ports != 2:
            raise InputError(f"A NanoVNA has 2 ports, so it cannot measure {ports}.")
        scattering = np.full((sweep.points, 2, 2), complex(math.nan, math.nan))
        scattering[:, :, 0] = self._sweep(sweep)
        return sweep.network(scattering)

    def transmission(self, sweep: Sweep) -> Complex:
        """Measure only S21, (points,)."""
        return self._sweep(sweep)[:, 1]

    @abstractmethod
    def _sweep(self, sweep: Sweep) -> Complex:
        """S11 and S21, (points, 2), from as many scans as that takes."""
