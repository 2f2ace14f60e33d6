"""A virtual LibreVNA, as the SCPI server of LibreVNA-GUI 1.6 shows it."""

from contextlib import suppress
from functools import partial
from typing import Any

import numpy as np
import simpy

from emulator.virtual.scpi import Call, Process, ScpiDevice, ScpiError, undefined
from emulator.virtual.vnas.analyser import Sweeper
from emulator.virtual.wire import Sink
from fas.arrays import Complex, Real

_COMMAND_ERROR = 0x20  # a bit of the event status register
_PARAMETERS = {"S11": (0, 0), "S12": (0, 1), "S21": (1, 0), "S22": (1, 1)}
_WIND_DOWN_S = 0.05  # it counts as running for this long after a single sweep
_NUMBERS = {  # the preset and the limits
    "VNA:FREQuency:START": (1_000_000, 0, 110 * 10**9),
    "VNA:FREQuency:STOP": (6 * 10**9, 0, 110 * 10**9),
    "VNA:ACQuisition:POINTS": (501, 2, 4501),
    "VNA:ACQuisition:IFBW": (1000, 6, 50_000),
    "VNA:ACQuisition:AVG": (1, 1, 99),
    "VNA:STIMulus:LVL": (-10.0, -40, 0),
}
_CHOICES = {
    "DEVice:MODE": ("VNA", "GEN", "SA"),
    "VNA:SWEEP": ("FREQUENCY", "POWER"),
    "VNA:SWEEPTYPE": ("LIN", "LOG"),
}


class VirtualLibreVna(ScpiDevice):
    """It brings values within its limits unasked, and shows a refusal only in `*ESR?`.

    It measures only single sweeps, linear in frequency, and gives six significant digits.

    Attributes:
        settings: The value of each, by the last word of its header.
        traces: The parameter of each trace, by its name.
        serial: That of the analyser which the program is connected to.
    """

    def __init__(self, env: simpy.Environment, sweeper: Sweeper) -> None:
        super().__init__(env, "")
        self.settings: dict[str, Any] = {"SINGLE": False}
        self.traces = {name: name for name in _PARAMETERS}
        self.serial = "virtual"
        self._sweeper = sweeper
        self._status = 0
        self._runs_until_s = np.inf
        self._data: tuple[Real, Complex] | None = None
        for header, (preset, least, most) in _NUMBERS.items():
            self._keep(header, preset, partial(_clipped, type(preset), least, most))
        for header, words in _CHOICES.items():
            self._keep(header, words[0], partial(_one_of, words))
        self.on("*IDN?", lambda _: f"LibreVNA,LibreVNA-GUI,{self.serial},1.6.5")
        self.on("*OPC?", lambda _: "1")
        self.on("*CLS", self._clear_status)
        self.on("*ESR?", self._read_status)
        self.on("SYSTem:ERRor[:NEXT]?", undefined)
        self.on("DEVice:CONNect?", lambda _: self.serial)
        self.on("VNA:CALibration:ACTIVE?", lambda _: "None")
        self.on("VNA:ACQuisition:RUN", self._start)
        self.on("VNA:ACQuisition:RUN?", lambda _: _flag(self.running))
        self.on("VNA:ACQuisition:STOP", self._stop)
        self.on("VNA:ACQuisition:SINGLE", self._set_single)
        self.on("VNA:ACQuisition:SINGLE?", lambda _: _flag(self.settings["SINGLE"]))
        self.on("VNA:ACQuisition:FINished?", lambda _: _flag(self._data is not None))
        self.on("VNA:TRACe:LIST?", lambda _: ",".join(self.traces) or None)
        self.on("VNA:TRACe:NEW", lambda call: self.traces.update({call.text(): "S11"}))
        self.on("VNA:TRACe:DELete", self._delete_trace)
        self.on("VNA:TRACe:PARAMeter", self._set_parameter)
        self.on("VNA:TRACe:DATA?", self._trace_data)

    @property
    def running(self) -> bool:
        """Whether it says that it is sweeping."""
        return bool(self.env.now < self._runs_until_s)

    def _run(self, message: str, send: Sink, previous: simpy.Process | None) -> Process:
        """Each query gets a line of its own, and a refused command does not end the message."""
        if previous is not None:
            yield previous
        for header, text in self._commands(message.upper()):
            yield from self._await_turn(header)
            try:
                reply = self._execute(header, ",".join(text.split()))
            except ScpiError:
                self._status |= _COMMAND_ERROR
            else:
                if isinstance(reply, str):
                    send(reply.encode("latin-1", "replace") + b"\n")

    def _keep(self, header: str, preset: object, parse: "partial[Any]") -> None:
        name = header.rpartition(":")[2]

        def store(call: Call) -> None:
            settings = self.settings
            settings[name] = parse(call)
            if settings["START"] > settings["STOP"]:  # one end drags the other along
                settings["START"] = settings["STOP"] = settings[name]
            if self.running:
                self._start(call)

        self.settings[name] = preset
        self.on(header, store)
        self.on(f"{header}?", lambda _: str(self.settings[name]))

    def _clear_status(self, _: Call) -> None:
        self._status = 0

    def _read_status(self, call: Call) -> str:
        status = self._status
        self._clear_status(call)
        return str(status)

    def _set_single(self, call: Call) -> None:
        was_single = self.settings["SINGLE"]
        self.settings["SINGLE"] = call.choice("TRUE", "FALSE") == "TRUE"
        if self.settings["SINGLE"] and not (was_single and self.running):
            self._start(call)

    def _start(self, call: Call) -> None:
        self._stop(call)
        self._runs_until_s = np.inf
        self._data = None
        if self.settings["SINGLE"]:
            self.operation = self.env.process(self._sweep())

    def _stop(self, _: Call) -> None:
        if self.operation is not None and self.busy:
            self.operation.interrupt()
        self.operation = None
        self._runs_until_s = -np.inf

    def _sweep(self) -> Process:
        settings = self.settings
        frequencies_hz = np.linspace(settings["START"], settings["STOP"], settings["POINTS"])
        times_s = np.arange(settings["POINTS"]) / settings["IFBW"]
        duration_s = settings["AVG"] * settings["POINTS"] / settings["IFBW"]
        with suppress(simpy.Interrupt):
            seen = yield from self._sweeper(np.maximum(frequencies_hz, 1.0), duration_s, 2)
            self._data = (frequencies_hz if np.ptp(frequencies_hz) else times_s, seen)
            self._runs_until_s = self.env.now + _WIND_DOWN_S

    def _trace_name(self, call: Call) -> str:
        if call.text() not in self.traces:
            raise ScpiError(-224)
        return call.text()

    def _delete_trace(self, call: Call) -> None:
        del self.traces[self._trace_name(call)]

    def _set_parameter(self, call: Call) -> None:
        self.traces[self._trace_name(call)] = call.choice(*_PARAMETERS, place=1)

    def _trace_data(self, call: Call) -> str:
        row, column = _PARAMETERS[self.traces[self._trace_name(call)]]
        if self._data is None:
            return "EMPTY"
        axis, seen = self._data
        places = 4 if axis[0] == 0 else 0  # seconds, or hertz
        points = zip(axis, seen[:, row, column], strict=True)
        return ",".join(f"[{x:.{places}f},{s.real:g},{s.imag:g}]" for x, s in points)


def _clipped(kind: type, least: float, most: float, call: Call) -> object:
    return kind(min(max(call.number(-np.inf, np.inf), least), most))


def _one_of(words: tuple[str, ...], call: Call) -> str:
    return call.choice(*words)


def _flag(value: bool) -> str:
    return "TRUE" if value else "FALSE"
