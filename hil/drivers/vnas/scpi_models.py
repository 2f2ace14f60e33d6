"""Keysight, Rohde & Schwarz and Copper Mountain analysers: what differs among their dialects."""

import re
from itertools import product
from typing import ClassVar

import numpy as np

from fas.arrays import Complex, Real
from hil.drivers.links.link import LinkError, garbled
from hil.drivers.vnas.scpi_vna import ScpiVna
from hil.instruments import Sweep

_OWN = "faslab_"  # starts the names of our traces
_QUOTED = re.compile(r"""['"]([^'";]*)['"]""")
_MOST_POINT_DELAY_S = 0.3  # on a Copper Mountain
_MOST_TRACES = 64


class _NamedTraceVna(ScpiVna):
    """An analyser whose traces have names, so that ours can stand beside the user's."""

    _CATALOGUE: ClassVar[str]

    def _trace_restorers(self) -> list[str]:
        selected = self._quoted("CALC1:PAR:SEL?")
        return [f"CALC1:PAR:SEL '{selected}'"] if selected else []

    def _trace_removers(self) -> list[str]:
        # Deleting needs a selected trace.
        names = [_OWN + parameter for parameter in self._own_traces()]
        return [f"CALC1:PAR:{verb} '{name}'" for name in names for verb in ("SEL", "DEL")]

    def _own_traces(self) -> list[str]:
        """The parameters for which it has a trace of ours."""
        names = self._quoted(self._CATALOGUE).split(",")[::2]
        return [name.removeprefix(_OWN) for name in names if name.startswith(_OWN)]

    def _quoted(self, query: str) -> str:
        reply = self._ask(query)
        if (match := _QUOTED.fullmatch(reply)) is None:
            raise garbled(reply)
        return match[1]


class KeysightPna(_NamedTraceVna):
    """The PNA family. It adds traces of its own, since what has no trace is read as zero."""

    _CW_TYPE = "CW"
    _TRIGGER = "SENS1:SWE:MODE SING"
    _CATALOGUE = "CALC1:PAR:CAT:EXT?"
    _OTHER_SETTINGS = ("MMEM:STOR:TRAC:FORM:SNP", "TRIG:SOUR", "SENS1:SWE:MODE")

    def _hold_and_define(self, ports: int | None) -> list[str]:
        pairs = [(2, 1)] if ports is None else product(range(1, ports + 1), repeat=2)
        wanted = [f"S{i}{j}" if max(i, j) < 10 else f"S{i}_{j}" for i, j in pairs]
        there = self._own_traces()
        return [
            "SENS1:SWE:MODE HOLD",
            "TRIG:SOUR IMM",
            *(f"CALC1:PAR:EXT '{_OWN}{s}',{s}" for s in wanted if s not in there),
            f"CALC1:PAR:SEL '{_OWN}S21'",  # deleting needs a selected trace
            *(f"CALC1:PAR:DEL '{_OWN}{s}'" for s in there if s not in wanted),
        ]

    def _fetch_matrix(self, sweep: Sweep, ports: int) -> Complex:
        columns = self._values(
            "MMEM:STOR:TRAC:FORM:SNP RI",
            f"CALC1:DATA:SNP:PORTS? '{_listed(ports)}'",
            count=(1 + 2 * ports**2) * sweep.points,
        ).reshape(-1, sweep.points)
        timed = sweep.start_hz == sweep.stop_hz  # the first column of a CW sweep may be time
        if not (timed or np.allclose(columns[0], sweep.frequencies_hz, rtol=1e-7)):
            raise LinkError("sent data for other frequencies than were set")
        matrix = (columns[1::2] + 1j * columns[2::2]).T.reshape(-1, ports, ports)
        return np.asarray(matrix.mT if ports == 2 else matrix)  # Touchstone's own order

    def _fetch_transmission(self, points: int) -> Complex:
        return self._traces(f"CALC1:PAR:SEL '{_OWN}S21'", "CALC1:DATA? SDATA", points=points)


class RohdeSchwarzZn(_NamedTraceVna):
    """The ZNA and ZNB."""

    _CW_TYPE = "POIN"
    _TRIGGER = "INIT1:IMM"
    _ABORT = ()  # no program for these analysers was seen to use ABOR
    _CATALOGUE = "CALC1:PAR:CAT?"
    _OTHER_SETTINGS = ("SENS1:SWE:COUN", "TRIG1:SOUR", "INIT1:CONT")

    _has_group = False

    def _hold_and_define(self, ports: int | None) -> list[str]:
        hold = ["INIT1:CONT OFF", "TRIG1:SOUR IMM", "SENS1:SWE:COUN 1"]
        if ports is None:
            return [*hold, f"CALC1:PAR:SDEF '{_OWN}S21','S21'"]
        self._has_group = True
        return [*hold, f"CALC1:PAR:DEF:SGR {_listed(ports)}"]

    def _trace_removers(self) -> list[str]:
        return super()._trace_removers() + ["CALC1:PAR:DEL:SGR"] * self._has_group

    def _fetch_matrix(self, sweep: Sweep, ports: int) -> Complex:
        traces = self._traces("CALC1:DATA:SGR? SDAT", points=sweep.points, count=ports**2)
        return traces.reshape(ports, ports, -1).transpose(2, 0, 1)

    def _fetch_transmission(self, points: int) -> Complex:
        return self._traces(f"CALC1:PAR:SEL '{_OWN}S21'", "CALC1:DATA? SDAT", points=points)


class CopperMountain(ScpiVna):
    """Analysers run by the S2VNA or S4VNA program. It borrows the traces of channel 1."""

    _CW_TYPE = None
    _TRIGGER = "TRIG:SING"
    _BINARY = ("FORM:BORD SWAP", "FORM:DATA REAL")
    _PACE_SETTINGS = ("SENS1:SWE:POIN:TIME",)
    _FULL_PACE = "SENS1:SWE:POIN:TIME 0"
    _OTHER_SETTINGS = ("TRIG:SOUR", "INIT1:CONT")

    def _slowed(self, sweep: Sweep, quickest_s: float) -> str:
        delay_s = min((sweep.duration_s - quickest_s) / sweep.points, _MOST_POINT_DELAY_S)
        return f"SENS1:SWE:POIN:TIME {delay_s:.6g}"

    def _values(self, *commands: str, count: int) -> Real:
        if self._link.is_socket:  # old software sends no binary data over one
            return np.array(self._numbers("FORM:DATA ASC", *commands, count=count))
        return super()._values(*commands, count=count)

    def _trace_restorers(self) -> list[str]:
        count, active = self._numbers("CALC1:PAR:COUN?", "SERV:CHAN1:TRAC:ACT?", count=2)
        if not 1 <= active <= count <= _MOST_TRACES:
            raise LinkError(f"said that trace {active:g} of {count:g} is active")
        traces = self._settings(*(f"CALC1:PAR{n + 1}:DEF" for n in range(int(count))))
        return [
            f"CALC1:PAR:COUN {count:.0f}",
            *(f"{header} {parameter}" for header, parameter in traces.items()),
            f"CALC1:PAR{active:.0f}:SEL",
        ]

    def _trace_removers(self) -> list[str]:
        return []

    def _hold_and_define(self, ports: int | None) -> list[str]:
        # A port is driven if any trace needs it, and then all the receivers are read.
        driving = ["S21"] if ports is None else [f"S{k}{k}" for k in range(1, ports + 1)]
        return [
            "TRIG:SOUR BUS",
            "INIT1:CONT ON",
            f"CALC1:PAR:COUN {len(driving)}",
            *(f"CALC1:PAR{trace}:DEF {s}" for trace, s in enumerate(driving, start=1)),
        ]

    def _fetch_matrix(self, sweep: Sweep, ports: int) -> Complex:
        traces = [
            self._traces(f"SENS1:DATA:CORR? S{i}{j}", points=sweep.points)
            for i, j in product(range(1, ports + 1), repeat=2)
        ]
        return np.transpose(traces).reshape(-1, ports, ports)

    def _fetch_transmission(self, points: int) -> Complex:
        return self._traces("SENS1:DATA:CORR? S21", points=points)


def _listed(ports: int) -> str:
    return ",".join(str(port) for port in range(1, ports + 1))
