"""What the drivers of SCPI network analysers share. All use channel 1."""

import logging
from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import TYPE_CHECKING, ClassVar

import numpy as np

from fas import InputError
from fas.arrays import Complex, Real
from hil.drivers.links.link import Connection, garbled
from hil.drivers.links.scpi import ScpiInstrument
from hil.errors import InstrumentError
from hil.instruments import Sweep

if TYPE_CHECKING:
    import skrf

_SWEEP_MARGIN = 2.0  # the stated sweep time leaves out retrace and band changes
_SAME_FREQUENCY_HZ = 2.0
_NARROWEST_SPAN_HZ = 100.0  # some analysers widen a linear sweep of zero span

_TYPE = "SENS1:SWE:TYPE"
_START = "SENS1:FREQ:STAR"
_STOP = "SENS1:FREQ:STOP"
_CW = "SENS1:FREQ:CW"
_POINTS = "SENS1:SWE:POIN"
_BANDWIDTH = "SENS1:BWID"
_AVERAGING = "SENS1:AVER"
_POWER = "SOUR1:POW"
_TIME = "SENS1:SWE:TIME"
_AUTOMATIC_TIME = "SENS1:SWE:TIME:AUTO"
_CORRECTION = "SENS1:CORR:STAT"

_logger = logging.getLogger(__name__)


@dataclass(frozen=True)
class _UserState:
    """Channel 1 as it was found.

    Attributes:
        span_hz: Its start and stop.
        sweep_type: The analyser's word for it.
        corrected: Whether the analyser's own error correction was on.
        restorers: The commands that bring back its traces and its other settings.
    """

    span_hz: tuple[float, float]
    sweep_type: str
    corrected: bool
    restorers: list[str]


class ScpiVna(ScpiInstrument, ABC):
    """Sets up, triggers once, waits, reads the data, and then reads the error queue.

    The formats are set again with every read, so that nobody can change them in between. If the
    analyser's own correction is on, it stays on or the sweep is a fault. `close` puts back every
    setting that was changed.
    """

    two_way = True

    _CW_TYPE: ClassVar[str | None]
    _TRIGGER: ClassVar[str]
    _OTHER_SETTINGS: ClassVar[tuple[str, ...]]  # that a dialect changes, in the order to restore
    _ABORT: ClassVar[tuple[str, ...]] = ("ABOR",)
    _BINARY: ClassVar[tuple[str, ...]] = ("FORM:BORD SWAP", "FORM REAL,64")
    _PACE_SETTINGS: ClassVar[tuple[str, ...]] = (_TIME, _AUTOMATIC_TIME)
    _FULL_PACE: ClassVar[str] = f"{_AUTOMATIC_TIME} ON"

    def __init__(self, connection: Connection, ports: int = 2) -> None:
        self.ports = ports
        self._ready_for: tuple[Sweep, int | None] | None = None
        self._sweep_time_s = 0.0
        self._found: _UserState | None = None  # read just before the first change
        super().__init__(connection)

    def describe(self) -> dict[str, str]:
        """Its identity, and whether its own correction is on."""
        corrected = self._attempt(self._is_corrected)
        return super().describe() | {"correction": "on" if corrected else "off"}

    def close(self) -> None:
        """Put channel 1 back as it was found, and end the session."""
        found = self._found
        self._found = None
        try:
            if found is not None:
                self._attempt(lambda: self._restore(found))
        except InstrumentError as error:
            _logger.warning("Warning: the VNA was not put back as it was found. %s", error)
        finally:
            super().close()

    def measure(self, sweep: Sweep, ports: int = 2) -> "skrf.Network":
        """All S-parameters among its first `ports` ports."""
        if not 2 <= ports <= self.ports:
            raise InputError(f"The VNA has {self.ports} ports, so it cannot measure {ports}.")
        return sweep.network(self._attempt(lambda: self._take(sweep, ports)))

    def transmission(self, sweep: Sweep) -> Complex:
        """Measure only S21, (points,)."""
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
        found = self._found = self._found or self._read_state()
        is_tone = sweep.start_hz == sweep.stop_hz
        # A PNA drops its correction when the sweep changes type, so a tone then stays linear.
        if is_tone and self._CW_TYPE and (not found.corrected or found.sweep_type == self._CW_TYPE):
            sweep_type = self._CW_TYPE
            frequencies_hz = {_CW: sweep.start_hz}
        else:
            sweep_type = "LIN"
            frequencies_hz = self._ends_hz(sweep.start_hz, sweep.stop_hz)
        self._do(*self._ABORT, *self._hold_and_define(ports))
        self._do(
            f"{_TYPE} {sweep_type}",
            *(f"{header} {value_hz:.3f}" for header, value_hz in frequencies_hz.items()),
            f"{_POINTS} {sweep.points}",
            f"{_BANDWIDTH} {sweep.if_bandwidth_hz:.6g}",
            self._FULL_PACE,
            f"{_AVERAGING} OFF",
            f"{_POWER} {sweep.power_dbm:.2f}",
        )
        self._require_no_errors()
        self._require_taken(sweep, frequencies_hz)
        if found.corrected and not self._is_corrected():
            raise self._link.connection.fault(
                f"turned its correction off for a sweep from {sweep.start_hz:g} to "
                f"{sweep.stop_hz:g} Hz, so its readings would not agree with each other",
                "Calibrate it with a linear sweep that covers those frequencies, and turn "
                "interpolation on; or else turn its correction off",
            )
        bandwidth_hz, stated_s = self._numbers(f"{_BANDWIDTH}?", f"{_TIME}?", count=2)
        # It rounds the bandwidth up to one of its own, which would crowd a tone's points in time.
        if is_tone and bandwidth_hz > sweep.if_bandwidth_hz and stated_s < sweep.duration_s:
            self._do(self._slowed(sweep, stated_s))
        self._sweep_time_s = max(stated_s, sweep.duration_s)
        self._ready_for = (sweep, ports)

    def _ends_hz(self, start_hz: float, stop_hz: float) -> dict[str, float]:
        """A span's ends, in an order in which neither drags the other beyond a calibration."""
        [present_stop_hz] = self._numbers(f"{_STOP}?", count=1)
        if start_hz > present_stop_hz:
            return {_STOP: stop_hz, _START: start_hz}
        return {_START: start_hz, _STOP: stop_hz}

    def _require_taken(self, sweep: Sweep, frequencies_hz: dict[str, float]) -> None:
        queries = [f"{header}?" for header in (*frequencies_hz, _POINTS)]
        *taken_hz, points = self._numbers(*queries, count=len(queries))
        off_hz = np.abs(np.subtract(taken_hz, list(frequencies_hz.values()))).max()
        allowed_hz = _NARROWEST_SPAN_HZ if sweep.start_hz == sweep.stop_hz else _SAME_FREQUENCY_HZ
        if off_hz > allowed_hz or points != sweep.points:
            raise self._link.connection.fault(
                f"made the sweep {points:.0f} points from {min(taken_hz):g} to {max(taken_hz):g} "
                f"Hz, not {sweep.points} from {sweep.start_hz:g} to {sweep.stop_hz:g} Hz",
                "Keep within its range",
            )

    def _is_corrected(self) -> bool:
        [state] = self._numbers(f"{_CORRECTION}?", count=1)
        if state not in (0, 1):
            raise garbled(str(state))
        return bool(state)

    def _read_state(self) -> _UserState:
        start_hz, stop_hz = self._numbers(f"{_START}?", f"{_STOP}?", count=2)
        settings = self._settings(
            _TYPE,
            *([_CW] if self._CW_TYPE else []),
            _POINTS,
            _BANDWIDTH,
            *self._PACE_SETTINGS,
            _AVERAGING,
            _POWER,
            "FORM:DATA",
            "FORM:BORD",
            *self._OTHER_SETTINGS,
        )
        if settings.get(_AUTOMATIC_TIME, "").endswith("1"):
            del settings[_TIME]
        restorers = self._trace_restorers() + [f"{h} {value}" for h, value in settings.items()]
        return _UserState((start_hz, stop_hz), settings[_TYPE], self._is_corrected(), restorers)

    def _restore(self, found: _UserState) -> None:
        span = [f"{header} {hz:.3f}" for header, hz in self._ends_hz(*found.span_hz).items()]
        self._do(*self._ABORT, *self._trace_removers(), *span, *found.restorers)
        if found.corrected and not self._is_corrected():
            self._do(f"{_CORRECTION} ON")
        self._require_no_errors()

    def _forget(self) -> None:
        self._ready_for = None

    def _slowed(self, sweep: Sweep, quickest_s: float) -> str:
        """The command that stretches a sweep from `quickest_s` to its own duration."""
        return f"{_TIME} {sweep.duration_s:.6g}"

    def _values(self, *commands: str, count: int) -> Real:
        """The data that a query gives."""
        return self._block(*self._BINARY, *commands, count=count)

    def _traces(self, *commands: str, points: int, count: int = 1) -> Complex:
        """Whole traces, one after another, with real and imaginary parts alternating."""
        values = self._values(*commands, count=2 * points * count)
        return np.asarray(values[::2] + 1j * values[1::2])

    @abstractmethod
    def _hold_and_define(self, ports: int | None) -> list[str]:
        """Commands to await a trigger, and to measure a whole matrix or, with None, S21."""

    @abstractmethod
    def _trace_restorers(self) -> list[str]:
        """Commands that will bring back the traces, and the selection, that it has now."""

    @abstractmethod
    def _trace_removers(self) -> list[str]:
        """Commands that delete the traces that were added."""

    @abstractmethod
    def _fetch_matrix(self, sweep: Sweep, ports: int) -> Complex: ...

    @abstractmethod
    def _fetch_transmission(self, points: int) -> Complex: ...
