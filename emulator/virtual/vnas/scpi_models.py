"""Virtual network analysers in three dialects of SCPI."""

from itertools import product
from typing import Any

import numpy as np
import simpy

from emulator.virtual.scpi import Call, ScpiError, refuse, undefined
from emulator.virtual.vnas.analyser import Analyser, Sweeper


class VirtualPna(Analyser):
    """A Keysight PNA. Its SnP data come as magnitude and angle until it is told otherwise.

    It drops its correction when the sweep changes type, or leaves the calibrated span.
    """

    def __init__(self, env: simpy.Environment, sweeper: Sweeper, ports: int = 2) -> None:
        super().__init__(env, "Keysight Technologies,N5227B,VIRTUAL,A.15", sweeper, ports, "CW")
        self.preset_traces()
        self.keep_choice("source", "TRIGger[:SEQuence]:SOURce", "IMMediate", "MANual", "EXTernal")
        self.keep_choice("averaged", "SENSe#:AVERage:MODE", "SWEep", "POINt")
        self.keep_choice("pairs", "MMEMory:STORe:TRACe:FORMat:SNP", "AUTO", "MA", "DB", "RI")
        self.keep_choice("mode", "SENSe#:SWEep:MODE", "CONTinuous", "HOLD")
        self.keep_flag("continuous", "INITiate#:CONTinuous", True)
        self.on("SENSe#:SWEep:MODE", self._set_mode)
        self.on("INITiate#[:IMMediate]", lambda _: self.trigger(set(self.traces.values())))
        self.on("SYSTem:ACTive:CHANnel?", lambda _: "+1")
        self.on("SYSTem:CHANnels:CATalog?", lambda _: '"1"')
        self.on("SYSTem:ACTive:MEASurement?", lambda _: f'"{self.selected}"')
        self.on("SYSTem:CAPability:HARDware:PORTs:COUNt?", lambda _: f"{self.ports:+d}")
        self.on("CALCulate#:PARameter[:DEFine][:EXTended]", self._define)
        self.on("CALCulate#:PARameter:DELete:ALL", lambda _: self.traces.clear())
        self.on("CALCulate#:PARameter:CATalog[:EXTended]?", lambda _: f'"{_catalogue(self)}"')
        self.on("CALCulate#:PARameter:SELect?", lambda _: f'"{self.selected}"')
        self.on("CALCulate#:DATA:SNP:PORTs?", self._snp)
        self.on("DISPlay:WINDow#:CATalog?", self._displayed)
        self.on("DISPlay:WINDow#:TRACe#:FEED", lambda _: None)

    def format_name(self) -> str:
        """The answer to `FORM?`, in which even the number of bits has a sign."""
        return super().format_name().replace(",", ",+")

    def _change(self, name: str, value: Any) -> None:
        settings = self.settings
        span_hz = settings["stop"] - settings["start"]
        if name == "start" and value > settings["stop"]:  # one end carries the span along
            settings["stop"] = value + span_hz
        elif name == "stop" and value < settings["start"]:
            settings["start"] = max(value - span_hz, 1e5)
        super()._change(name, value)
        if name == "type" or not self._within_calibration:
            settings["corrected"] = False

    def _set_mode(self, call: Call) -> None:
        mode = call.choice("CONTinuous", "HOLD", "SINGle")
        self.settings["mode"] = "HOLD" if mode == "SING" else mode
        if mode == "SING":
            self.trigger(set(self.traces.values()))

    def _define(self, call: Call) -> None:
        if call.text() in self.traces:
            raise ScpiError(-221)
        self.traces[call.text()] = self.parameter(call.text(1))

    def _displayed(self, _: Call) -> str:
        return '"{}"'.format(",".join(str(n + 1) for n in range(len(self.traces))) or "EMPTY")

    def _snp(self, call: Call) -> str | bytes:
        rows = self.listed_ports(call)
        matrix = self.data[:, rows][:, :, rows]
        traces = (matrix.mT if len(rows) == 2 else matrix).reshape(len(matrix), -1).T
        pairs = np.abs(traces), np.angle(traces, deg=True)
        if self.settings["pairs"] == "RI":
            pairs = traces.real, traces.imag
        elif self.settings["pairs"] == "DB":
            pairs = 20 * np.log10(np.maximum(pairs[0], 1e-10)), pairs[1]
        return self.numbers(np.append(self.frequencies_hz, np.stack(pairs, axis=1)))


class VirtualZna(Analyser):
    """A Rohde & Schwarz ZNA or ZNB. It lacks `ABOR`, which no program for one was seen to use."""

    def __init__(self, env: simpy.Environment, sweeper: Sweeper, ports: int = 2) -> None:
        super().__init__(env, "Rohde-Schwarz,ZNA26-2Port,VIRTUAL,2.90", sweeper, ports, "POINt")
        self.preset_traces()
        self.keep_flag("continuous", "INITiate#:CONTinuous", True)
        self.keep_choice("source", "TRIGger#[:SEQuence]:SOURce", "IMMediate", "MANual", "EXTernal")
        self.keep_number("sweeps", "SENSe#:SWEep:COUNt", 1, 1, 100_000)
        self.keep_number("channel", "INSTrument:NSELect", 1, 1, 1)
        self.on("*OPC?", lambda _: "1")
        self.on("INITiate#[:IMMediate]", self._initiate)
        self.on("INSTrument:PORT:COUNt?", lambda _: str(self.ports))
        self.on("CALCulate#:PARameter:SDEFine", self._define)
        self.on("CALCulate#:PARameter:DEFine:SGRoup", self._define_group)
        self.on("CALCulate#:PARameter:DELete:SGRoup", lambda _: self.group.clear())
        self.on("ABORt", undefined)
        self.on("CALCulate#:PARameter:CATalog?", lambda _: f"'{_catalogue(self)}'")
        self.on("CALCulate#:PARameter:SELect?", lambda _: f"'{self.selected}'")
        self.on("CALCulate#:DATA:SGRoup?", self._group_data)
        self.on("DISPlay:TRACe:EFEed", lambda _: None)

    def preset_traces(self) -> None:
        """It starts with S21, and with no group."""
        self.traces = {"Trc1": (1, 0)}
        self.selected = "Trc1"
        self.group: list[int] = []

    def _initiate(self, _: Call) -> None:
        if self.settings["continuous"]:
            raise ScpiError(-213)
        self.trigger({*self.traces.values(), *product(self.group, self.group)})

    def _define(self, call: Call) -> None:
        self.traces[call.text()] = self.parameter(call.text(1))
        self.selected = call.text()

    def _define_group(self, call: Call) -> None:
        self.group = self.listed_ports(call)

    def _group_data(self, call: Call) -> str | bytes:
        call.choice("SDATa")
        if not self.group:
            raise ScpiError(-221)
        return self.numbers(self.data[:, self.group][:, :, self.group].transpose(1, 2, 0))


class VirtualCopperMountain(Analyser):
    """A Copper Mountain Cobalt. Its traces are numbered, and its formats have other names.

    Attributes:
        binary_on_sockets: False for old software, which sends only text over a socket.
    """

    binary_on_sockets = True

    def __init__(self, env: simpy.Environment, sweeper: Sweeper, ports: int = 2) -> None:
        super().__init__(env, "CMT, C4220, VIRTUAL, 24.1", sweeper, ports, "LINear")
        self.preset_traces()
        self.keep_flag("continuous", "INITiate#:CONTinuous", True)
        self.keep_flag("averaged", "TRIGger[:SEQuence]:AVERage", False)
        self.keep_choice("source", "TRIGger[:SEQuence]:SOURce", "INTernal", "BUS", "EXTernal")
        self.keep_choice("scope", "TRIGger[:SEQuence]:SCOPe", "ALL", "ACTive")
        self.on("*OPC?", lambda _: "1")
        self.keep_number("point delay", "SENSe#:SWEep:POINt:TIME", 0.0, 0, 0.3)
        self.on("TRIGger[:SEQuence]:SINGle", self._trigger_by_bus)
        self.on("SERVice:CHANnel:COUNt?", lambda _: "1")
        self.on("SERVice:CHANnel:ACTive?", lambda _: "1")
        self.on("SERVice:CHANnel#:TRACe:ACTive?", lambda _: self.selected)
        self.on("DISPlay:(?:SPLit|WINDow#:ACTivate)", lambda _: None)
        self.on("CALCulate#:PARameter:COUNt", self._set_count)
        self.on("CALCulate#:PARameter:COUNt?", lambda _: str(len(self.traces)))
        self.on("CALCulate#:PARameter:DELete", refuse)
        self.on("CALCulate#:PARameter#:DEFine", self._define)
        self.on("CALCulate#:PARameter#:DEFine?", lambda c: _named(self.traces[self._trace(c)]))
        self.on("CALCulate#:PARameter#:SPORt", lambda _: None)  # it matters only to receiver traces
        self.on("CALCulate#:PARameter#:SPORt?", lambda c: str(self.traces[self._trace(c)][1] + 1))
        self.on("CALCulate#:PARameter#:SELect", lambda c: setattr(self, "selected", self._trace(c)))
        self.on("SENSe#:FREQuency:DATA?", lambda _: self.numbers(self.frequencies_hz))
        self.on("SENSe#:DATA:CORRdata?", lambda c: self._trace_data(self.parameter(c.text())))
        self.on(
            "CALCulate#[:SELected]:DATA:SDATa?",
            lambda _: self._trace_data(self.traces[self.selected]),
        )

    def preset_traces(self) -> None:
        """It starts with S11."""
        self.traces = {"1": (0, 0)}
        self.selected = "1"

    def format_name(self) -> str:
        """Plain `REAL` has 64 bits."""
        return {0: "ASC", 32: "REAL32", 64: "REAL"}[self.bits]

    @property
    def _sweep_time_s(self) -> float:
        return super()._sweep_time_s + self.settings["points"] * self.settings["point delay"]

    def _set_format(self, call: Call) -> None:
        bits = {"ASC": 0, "REAL32": 32, "REAL": 64}[call.choice("ASCii", "REAL32", "REAL")]
        self.bits = bits if self.binary_on_sockets else 0

    def _trigger_by_bus(self, _: Call) -> None:
        if self.settings["source"] != "BUS" or not self.settings["continuous"]:
            raise ScpiError(-211)
        self.trigger(set(product(range(self.ports), {port for _, port in self.traces.values()})))

    def _set_count(self, call: Call) -> None:
        names = [str(n + 1) for n in range(int(call.number(1, 16)))]
        self.traces = {name: self.traces.get(name, (0, 0)) for name in names}
        self.selected = self.selected if self.selected in names else "1"

    def _define(self, call: Call) -> None:
        self.traces[self._trace(call)] = self.parameter(call.text())

    def _trace(self, call: Call) -> str:
        if str(call.suffixes[1]) not in self.traces:
            raise ScpiError(-221)
        return str(call.suffixes[1])

    def _trace_data(self, parameter: tuple[int, int]) -> str | bytes:
        return self.numbers(self.data[:, *parameter])


def _named(parameter: tuple[int, int]) -> str:
    row, column = parameter
    return f"S{row + 1}{'_' * (max(parameter) > 8)}{column + 1}"


def _catalogue(analyser: Analyser) -> str:
    traces = analyser.traces
    return ",".join(f"{name},{_named(traces[name])}" for name in traces) or "NO CATALOG"
