"""Network analysers that speak SCPI. All use channel 1, with whatever correction is on there."""

from abc import ABC, abstractmethod
from itertools import product
from typing import TYPE_CHECKING, ClassVar

import numpy as np

from fas import InputError
from fas.arrays import Complex
from hil.drivers.link import Connection, LinkError
from hil.drivers.scpi import ScpiInstrument
from hil.instruments import Sweep

if TYPE_CHECKING:
    import skrf

_SWEEP_MARGIN = 2.0  # the stated sweep time leaves out retrace and band changes
_SAME_FREQUENCY_HZ = 2.0
_OWN = "faslab_"  # starts the names of our traces


class ScpiVna(ScpiInstrument, ABC):
    """Sets up, triggers once, waits, reads binary data, and then reads the error queue.

    The formats are set again with every read, so that nobody can change them in between.
    """

    two_way = True
    _CW_TYPE: ClassVar[str | None]
    _TRIGGER: ClassVar[str]
    _BINARY: ClassVar[tuple[str, ...]] = ("FORM:BORD SWAP", "FORM REAL,64")

    def __init__(self, connection: Connection, ports: int = 2) -> None:
        self.ports = ports
        self._ready_for: tuple[Sweep, int | None] | None = None
        self._sweep_time_s = 0.0
        super().__init__(connection)

    def measure(self, sweep: Sweep, ports: int = 2) -> "skrf.Network":
        """All S-parameters among its first `ports` ports."""
        if not 2 <= ports <= self.ports:
            raise InputError(f"The VNA has {self.ports} ports, so it cannot measure {ports}.")
        return sweep.network(self._attempt(lambda: self._take(sweep, ports)))

    def transmission(self, sweep: Sweep) -> Complex:
        """S21 alone."""
        return self._attempt(lambda: self._take(sweep, None))

    def _take(self, sweep: Sweep, ports: int | None) -> Complex:
        if self._ready_for != (sweep, ports):
            self._prepare(sweep, ports)
        # Other traces, or a correction, can make it drive every port whatever we need.
        sweeping_s = _SWEEP_MARGIN * self.ports * self._sweep_time_s
        self._do(self._TRIGGER, within_s=self._link.connection.timeout_s + sweeping_s)
        if ports is None:
            data = self._fetch_transmission(sweep.points)
        else:
            data = self._fetch_matrix(sweep, ports)
        self._require_no_errors()
        return data

    def _prepare(self, sweep: Sweep, ports: int | None) -> None:
        if sweep.start_hz == sweep.stop_hz and self._CW_TYPE:
            kind, wanted = self._CW_TYPE, {"FREQ:CW": sweep.start_hz}
        else:
            kind, wanted = "LIN", {"FREQ:STAR": sweep.start_hz, "FREQ:STOP": sweep.stop_hz}
        self._do("ABOR", *self._hold_and_define(ports))
        self._do(
            f"SENS1:SWE:TYPE {kind}",
            *(f"SENS1:{header} {value:.3f}" for header, value in wanted.items()),
            f"SENS1:SWE:POIN {sweep.points}",
            f"SENS1:BWID {sweep.if_bandwidth_hz:.6g}",
            "SENS1:AVER OFF",
            f"SOUR1:POW {sweep.power_dbm:.2f}",
        )
        self._require_no_errors()
        queries = [f"SENS1:{header}?" for header in (*wanted, "SWE:POIN", "SWE:TIME")]
        *taken_hz, points, stated_s = self._numbers(*queries, count=len(queries))
        off_hz = np.abs(np.subtract(taken_hz, list(wanted.values()))).max()
        if off_hz > _SAME_FREQUENCY_HZ or points != sweep.points:
            raise self._link.connection.fault(
                f"made the sweep {points:.0f} points from {taken_hz[0]:g} to {taken_hz[-1]:g} Hz, "
                f"not {sweep.points} from {sweep.start_hz:g} to {sweep.stop_hz:g} Hz",
                "Keep within its range",
            )
        self._ready_for, self._sweep_time_s = (sweep, ports), max(stated_s, sweep.duration_s)

    def _forget(self) -> None:
        self._ready_for = None

    def _traces(self, *commands: str, points: int, count: int = 1) -> Complex:
        """Whole traces, one after another, with real and imaginary parts alternating."""
        values = self._block(*self._BINARY, *commands, count=2 * points * count)
        return np.asarray(values[::2] + 1j * values[1::2])

    @abstractmethod
    def _hold_and_define(self, ports: int | None) -> list[str]:
        """Commands to await a trigger, and to measure a whole matrix or, with None, S21."""

    @abstractmethod
    def _fetch_matrix(self, sweep: Sweep, ports: int) -> Complex: ...

    @abstractmethod
    def _fetch_transmission(self, points: int) -> Complex: ...


class KeysightPna(ScpiVna):
    """The PNA family. It adds traces of its own, since what has no trace is read as zero."""

    _CW_TYPE = "CW"
    _TRIGGER = "SENS1:SWE:MODE SING"

    def _hold_and_define(self, ports: int | None) -> list[str]:
        pairs = [(2, 1)] if ports is None else product(range(1, ports + 1), repeat=2)
        wanted = [f"S{i}{j}" if max(i, j) < 10 else f"S{i}_{j}" for i, j in pairs]
        names = self._ask("CALC1:PAR:CAT:EXT?").strip('"').split(",")[::2]
        there = [name.removeprefix(_OWN) for name in names if name.startswith(_OWN)]
        return [
            "SENS1:SWE:MODE HOLD",
            "TRIG:SOUR IMM",
            *(f"CALC1:PAR:EXT '{_OWN}{s}',{s}" for s in wanted if s not in there),
            f"CALC1:PAR:SEL '{_OWN}S21'",  # deleting needs a selected trace
            *(f"CALC1:PAR:DEL '{_OWN}{s}'" for s in there if s not in wanted),
        ]

    def _fetch_matrix(self, sweep: Sweep, ports: int) -> Complex:
        columns = self._block(
            *self._BINARY,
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


class RohdeSchwarzZn(ScpiVna):
    """The ZNA and ZNB."""

    _CW_TYPE = "POIN"
    _TRIGGER = "INIT1:IMM"

    def _hold_and_define(self, ports: int | None) -> list[str]:
        hold = ["INIT1:CONT OFF", "TRIG1:SOUR IMM", "SENS1:SWE:COUN 1"]
        if ports is None:
            return [*hold, f"CALC1:PAR:SDEF '{_OWN}S21','S21'"]
        return [*hold, f"CALC1:PAR:DEF:SGR {_listed(ports)}"]

    def _fetch_matrix(self, sweep: Sweep, ports: int) -> Complex:
        traces = self._traces("CALC1:DATA:SGR? SDAT", points=sweep.points, count=ports**2)
        return traces.reshape(ports, ports, -1).transpose(2, 0, 1)

    def _fetch_transmission(self, points: int) -> Complex:
        return self._traces(f"CALC1:PAR:SEL '{_OWN}S21'", "CALC1:DATA? SDAT", points=points)


class CopperMountain(ScpiVna):
    """Analysers run by the S2VNA or S4VNA program. It redefines the traces of channel 1."""

    _CW_TYPE = None
    _TRIGGER = "TRIG:SING"
    _BINARY = ("FORM:BORD SWAP", "FORM:DATA REAL")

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
