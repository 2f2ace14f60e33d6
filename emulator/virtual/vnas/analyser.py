"""What the virtual SCPI network analysers share: one channel, its sweeps and its data formats."""

import re
from collections.abc import Callable, Generator
from contextlib import suppress
from typing import Any, TypeAlias

import numpy as np
import simpy

from emulator.virtual.scpi import Call, Process, ScpiDevice, ScpiError, block
from fas.arrays import Complex, Real

Sweeper: TypeAlias = Callable[[Real, float, int], Generator[simpy.Event, Any, Complex]]
"""The process of measuring S (F, n, n), given the frequencies, the duration and n."""

_RANGE_HZ = (1e5, 1.1e11)
_MOST_POINTS = 100_001
_BANDWIDTHS_HZ = np.outer(10.0 ** np.arange(8), (1, 1.5, 2, 3, 5, 7)).ravel()
_UNCORRECTED = 0.92 * np.exp(0.1j)  # what a calibration takes out of every parameter
_STIMULUS = ("type", "start", "stop", "cw", "points")
_PARAMETER = re.compile(r"S(?:([1-9])([1-9])|([0-9]{1,2})_([0-9]{1,2}))")


class Analyser(ScpiDevice):
    """It measures when triggered. Until then, and where no trace asks, its data are zero.

    Attributes:
        traces: The row and column that each trace measures, by its name.
        settings: The value of each setting that it keeps, by name.
        calibrated_hz: The span of its own calibration, if it has one.
    """

    def __init__(
        self, env: simpy.Environment, identity: str, sweeper: Sweeper, ports: int, cw_type: str
    ) -> None:
        super().__init__(env, identity)
        self.ports = ports
        self.calibrated_hz: tuple[float, float] | None = None
        self._sweeper = sweeper
        self.traces: dict[str, tuple[int, int]] = {}
        self.selected = ""
        self.settings: dict[str, Any] = {}
        self._presets: dict[str, Any] = {}
        self._data: Complex | None = None
        self.on("*RST", self._reset)
        self.on("SYSTem:PRESet", self._preset)
        self.on("ABORt", self._abort)
        self.on("FORMat[:DATA]", self._set_format)
        self.on("FORMat[:DATA]?", lambda _: self.format_name())
        self.keep_choice("order", "FORMat:BORDer", "NORMal", "SWAPped")
        self.keep_choice("type", "SENSe#:SWEep:TYPE", "LINear", cw_type)
        self.keep_number("start", "SENSe#:FREQuency:STARt", 3e9, *_RANGE_HZ)
        self.keep_number("stop", "SENSe#:FREQuency:STOP", 4e9, *_RANGE_HZ)
        self.keep_number("cw", "SENSe#:FREQuency:CW", 1e9, *_RANGE_HZ)
        self.keep_number("points", "SENSe#:SWEep:POINts", 201, 1, _MOST_POINTS)
        self._keep("bandwidth", "SENSe#:(?:BWIDth|BANDwidth)[:RESolution]", 1e5, _bandwidth, _real)
        self.keep_number("power", "SOURce#:POWer", 0.0, -90, 20)
        self.keep_number("least time", "SENSe#:SWEep:TIME", 0.0, 0, 1e5)
        self.keep_flag("automatic time", "SENSe#:SWEep:TIME:AUTO", True)
        self.keep_flag("corrected", "SENSe#:CORRection[:STATe]", False)
        self.on("SENSe#:CORRection[:STATe]", self._set_correction)
        self.on("SENSe#:SWEep:TIME?", lambda _: _real(self._sweep_time_s))
        self.keep_flag("averaging", "SENSe#:AVERage[:STATe]", False)
        self.keep_number("averages", "SENSe#:AVERage:COUNt", 1, 1, 65536)
        self.on("SENSe#:FREQuency:CENTer?", lambda _: _real(self.frequencies_hz.mean()))
        self.on("SENSe#:FREQuency:SPAN?", lambda _: _real(np.ptp(self.frequencies_hz)))
        self.on("CALCulate#:PARameter:SELect", self._select)
        self.on("CALCulate#:PARameter:DELete", self._delete)
        self.on("CALCulate#:DATA?", self._selected_data)
        self.bits = 0  # ASCII

    @property
    def frequencies_hz(self) -> Real:
        """The frequency of each point."""
        settings = self.settings
        ends = ("start", "stop") if settings["type"] == "LIN" else ("cw", "cw")
        return np.linspace(settings[ends[0]], settings[ends[1]], settings["points"])

    @property
    def data(self) -> Complex:
        """The last whole sweep with the present settings, (F, ports, ports)."""
        if self._data is None:
            return np.zeros((self.settings["points"], self.ports, self.ports), dtype=complex)
        return self._data

    def calibrate(self) -> None:
        """Calibrate over the present span, as a user would. Uncorrected data are then 13% off."""
        self.calibrated_hz = self.settings["start"], self.settings["stop"]
        self.settings["corrected"] = True

    def keep_number(self, name: str, header: str, preset: float, least: float, most: float) -> None:
        """Offer a numeric setting and its query. An `int` preset makes it whole."""
        kind, show = (int, "{:+d}".format) if isinstance(preset, int) else (float, _real)
        self._keep(name, header, preset, lambda call: kind(call.number(least, most)), show)

    def keep_choice(self, name: str, header: str, preset: str, *others: str) -> None:
        """Offer a setting that is one of some words."""
        short = Call((preset,), ()).choice(preset)
        self._keep(name, header, short, lambda call: call.choice(preset, *others), str)

    def keep_flag(self, name: str, header: str, preset: bool) -> None:
        """Offer a setting that is on or off."""
        self._keep(name, header, preset, Call.flag, "{:d}".format)

    def parameter(self, word: str) -> tuple[int, int]:
        """The row and column that `S21` or `S10_2` names."""
        match = _PARAMETER.fullmatch(word.upper())
        numbers = [int(number) for number in match.groups() if number] if match else [0]
        if not all(1 <= number <= self.ports for number in numbers):
            raise ScpiError(-224)
        return numbers[0] - 1, numbers[1] - 1

    def listed_ports(self, call: Call) -> list[int]:
        """The rows that a list of port numbers names."""
        places = range(max(len(call.arguments), 1))
        return [int(call.number(1, self.ports, place)) - 1 for place in places]

    def trigger(self, measured: set[tuple[int, int]]) -> None:
        """Start a sweep of these parameters."""
        if self.busy:
            raise ScpiError(-213)
        self.operation = self.env.process(self._sweep(measured))

    def format_name(self) -> str:
        """The answer to `FORM?`."""
        return f"REAL,{self.bits}" if self.bits else "ASC,0"

    def numbers(self, values: Real | Complex) -> str | bytes:
        """Values in the present format. Complex ones go as real and imaginary parts in turn."""
        flat = np.ascontiguousarray(values).ravel().view(float)
        if not self.bits:
            return ",".join(map(_real, flat))
        order = ">" if self.settings["order"] == "NORM" else "<"
        return block(flat.astype(f"{order}f{self.bits // 8}").tobytes())

    def preset_traces(self) -> None:
        """Define the one trace that it starts with."""
        self.traces = {"CH1_S11_1": (0, 0)}
        self.selected = "CH1_S11_1"

    @property
    def _sweep_time_s(self) -> float:
        settings = self.settings
        least_s = 0.0 if settings["automatic time"] else settings["least time"]
        return float(max(settings["points"] / settings["bandwidth"], least_s))

    @property
    def _within_calibration(self) -> bool:
        if self.calibrated_hz is None:
            return False
        lowest_hz, highest_hz = self.calibrated_hz
        return bool(lowest_hz <= self.settings["start"] and self.settings["stop"] <= highest_hz)

    def _change(self, name: str, value: Any) -> None:
        """Give a setting a new value, with whatever follows from that."""
        settings = self.settings
        settings[name] = value
        if settings["start"] > settings["stop"]:  # one end pushes the other along
            settings["start"] = settings["stop"] = value

    def _set_correction(self, call: Call) -> None:
        if call.flag() and not self._within_calibration:
            raise ScpiError(-221)
        self.settings["corrected"] = call.flag()

    def _keep(
        self,
        name: str,
        header: str,
        preset: Any,
        parse: Callable[[Call], Any],
        show: Callable[[Any], str],
    ) -> None:
        def store(call: Call) -> None:
            value = parse(call)
            if name == "least time":
                self.settings["automatic time"] = False
            if value != self.settings[name]:
                if name in _STIMULUS:
                    self._abort(call)
                    self._data = None
                self._change(name, value)

        self.settings[name] = self._presets[name] = preset
        self.on(header, store)
        self.on(f"{header}?", lambda _: show(self.settings[name]))

    def _sweep(self, measured: set[tuple[int, int]]) -> Process:
        ports = max([2, *(max(pair) + 1 for pair in measured)])
        duration_s = self._sweep_time_s * len({column for _, column in measured})
        with suppress(simpy.Interrupt):
            seen = yield from self._sweeper(self.frequencies_hz, duration_s, ports)
            if self.calibrated_hz and not self.settings["corrected"]:
                seen = seen * _UNCORRECTED
            self._data = np.zeros((len(seen), self.ports, self.ports), dtype=complex)
            for row, column in measured:
                self._data[:, row, column] = seen[:, row, column]

    def _abort(self, _: Call) -> None:
        if self.operation is not None and self.busy:
            self.operation.interrupt()
        self.operation = None

    def _reset(self, call: Call) -> None:
        self._preset(call)
        self.bits = 0
        self.settings["order"] = self._presets["order"]

    def _preset(self, call: Call) -> None:
        self._abort(call)
        self.settings |= self._presets | {"order": self.settings["order"]}
        self._data = None
        self.preset_traces()

    def _set_format(self, call: Call) -> None:
        binary = call.choice("ASCii", "REAL") == "REAL"
        self.bits = int(call.choice("32", "64", "+32", "+64", place=1)) if binary else 0

    def _select(self, call: Call) -> None:
        if call.text() not in self.traces:
            raise ScpiError(-224)
        self.selected = call.text()

    def _delete(self, call: Call) -> None:
        if self.traces.pop(call.text(), None) is None:
            raise ScpiError(-224)

    def _selected_data(self, call: Call) -> str | bytes:
        call.choice("SDATa")
        if self.selected not in self.traces:
            raise ScpiError(-221)
        return self.numbers(self.data[:, *self.traces[self.selected]])


def _bandwidth(call: Call) -> float:
    """An analyser has a list of IF bandwidths, and rounds up to the next."""
    return float(_BANDWIDTHS_HZ[np.searchsorted(_BANDWIDTHS_HZ, call.number(1, 1.5e7))])


def _real(value: float | np.floating[Any]) -> str:
    mantissa, exponent = f"{value:+.11E}".split("E")
    return f"{mantissa}E{int(exponent):+04d}"
