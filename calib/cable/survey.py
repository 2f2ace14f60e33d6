"""Measuring a cable's phase all over the region, by the reflection from a short at its end."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from calib.measuring.run import Forecast
from fas import InputError, Plan
from fas.arrays import Real
from hil import move
from hil.instruments import TRANSMITTER, RfBench, Standard, Sweep, Terminal
from hil.motion.scanner import Scanner

_SIDE = 6  # places along each axis
_LEAST_CONTRAST = 0.01  # between two standards' reflections: 20 dB of cable, both ways


class Reading(NamedTuple):
    """The short's corrected reflection, with where and when it was read."""

    place_m: Real
    time_s: float
    reflection: complex


@dataclass(frozen=True, eq=False)
class CableSurvey:
    """A raster by rows, and then by columns.

    Each place is thus read twice, long apart and from different sides, which parts the phase that
    follows the place from drift and hysteresis.
    """

    scanner: Scanner
    sweep: Sweep

    @property
    def legs(self) -> list[Plan]:
        """The move to each place in turn, from home."""
        steps = np.indices((_SIDE, _SIDE)).transpose(1, 2, 0)
        steps[1::2] = steps[1::2, ::-1]
        by_rows = steps.reshape(-1, 2) / (_SIDE - 1)
        by_columns = np.abs(by_rows[:, ::-1] - by_rows[-1])
        places_m = np.vstack([by_rows, by_columns]) * self.scanner.places.region_m
        return self.scanner.legs_through(places_m, self.scanner.antennas.standby_m)

    def forecast(self) -> Forecast:
        """What there is to do."""
        legs = self.legs
        each_s = self.scanner.mechanics.settling_s + 2 * self.sweep.duration_s
        return Forecast(len(legs), 0, 3, sum(leg.duration_s + each_s for leg in legs))

    def readings(self, bench: RfBench) -> Iterator[Reading]:
        """Take them, with the cable on VNA port 1.

        A load, an open and the short at home give the three terms of a one-port correction. With
        the load's reading taken off, a reflection Γ reads as t Γ / (1 − e Γ).
        """
        antennas, legs = self.scanner.antennas, self.legs
        port = Terminal.port(len(antennas.standby_m))

        def read() -> complex:
            return complex(bench.vna.measure(self.sweep).s[:, 0, 0].mean())

        def read_standard(standard: Standard) -> complex:
            bench.operator.fit_standard(port, standard)
            return read()

        bench.switch.connect(port, TRANSMITTER)
        leakage = read_standard("load")
        opened = read_standard("open") - leakage
        shorted = read_standard("short") - leakage
        if not min(abs(opened), abs(shorted), abs(opened - shorted)) > _LEAST_CONTRAST:
            raise InputError(
                "Two of the standards read alike. Check that the moving antenna's cable is on VNA "
                "port 1, and that each standard was fitted at its far end."
            )
        match = (opened + shorted) / (opened - shorted)
        tracking = opened * (1 - match)
        for leg in legs:
            move(bench.stages, antennas, leg)
            raw = read() - leakage
            yield Reading(leg.target_m[-1], bench.clock.now_s(), raw / (tracking + match * raw))
        move(bench.stages, antennas, self.scanner.way_home(legs[-1].target_m))
        bench.operator.fit_standard(port, None)
