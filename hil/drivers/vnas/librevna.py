"""A LibreVNA, through the SCPI server of its program, LibreVNA-GUI 1.6 or later."""

import logging
import re
from typing import TYPE_CHECKING

import numpy as np

from fas import InputError
from fas.arrays import Complex
from hil.drivers.links.link import Connection, LinkError, garbled
from hil.drivers.links.scpi import ScpiInstrument
from hil.errors import InstrumentError
from hil.instruments import Sweep

if TYPE_CHECKING:
    import skrf

_OWN = "FASLAB_"  # starts the names of our traces
_MATRIX = ("S11", "S12", "S21", "S22")
_POINT = re.compile(r"\[([^][,]{1,40}),([^][,]{1,40}),([^][,]{1,40})\]")
_ERROR_BITS = 0x3C  # of the event status register: query, device, execution and command errors
_FEWEST_POINTS = 2
_SAME_FREQUENCY_HZ = 2.0
_SAME_POWER_DB = 0.01
_SWEEP_MARGIN = 4.0  # it may drive both ports in turn, and has to retune
_QUICKEST_POINT_S = 2e-4

_STOP_SWEEPING = "VNA:ACQ:STOP"
_RUN = "VNA:ACQ:RUN"
_SINGLE = "VNA:ACQ:SINGLE"
_START = "VNA:FREQ:START"
_STOP = "VNA:FREQ:STOP"
_POINTS = "VNA:ACQ:POINTS"
_BANDWIDTH = "VNA:ACQ:IFBW"
_POWER = "VNA:STIM:LVL"
_FIXED = {"DEV:MODE": "VNA", "VNA:SWEEP": "FREQUENCY", "VNA:SWEEPTYPE": "LIN", "VNA:ACQ:AVG": "1"}

_logger = logging.getLogger(__name__)


class LibreVna(ScpiInstrument):
    """Adds traces of its own. `close` deletes them, and puts back every setting that was changed.

    The server has no error queue, answers each query on a line of its own, and silently brings
    any value within its limits. So the sweep is read back, one query at a time.
    """

    ports = 2
    two_way = True

    def __init__(self, connection: Connection) -> None:
        self._ready_for: tuple[Sweep, tuple[str, ...]] | None = None
        self._sweep_time_s = 0.0
        self._found: dict[str, str] | None = None  # read just before the first change
        super().__init__(connection)
        with self._link.closed_on_error():
            if "Not connected" in self._identity:
                raise connection.fault(
                    "is LibreVNA-GUI without an analyser", "Connect one in its Device menu"
                )

    def describe(self) -> dict[str, str]:
        """Its identity, and the calibration that the program applies."""
        calibration = self._attempt(lambda: self._ask("VNA:CAL:ACTIVE?"))
        return super().describe() | {"calibration": calibration}

    def close(self) -> None:
        """Put the program back as it was found, and end the session."""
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
        """All four S-parameters."""
        if ports != self.ports:
            raise InputError(f"A LibreVNA has 2 ports, so it cannot measure {ports}.")
        traces = self._attempt(lambda: self._take(sweep, _MATRIX))
        return sweep.network(traces.T.reshape(-1, 2, 2))

    def transmission(self, sweep: Sweep) -> Complex:
        """Measure only S21, (points,)."""
        return self._attempt(lambda: self._take(sweep, ("S21",))).ravel()

    def _take(self, sweep: Sweep, parameters: tuple[str, ...]) -> Complex:
        if self._ready_for != (sweep, parameters):
            self._prepare(sweep, parameters)
        within_s = self._link.connection.timeout_s + _SWEEP_MARGIN * self._sweep_time_s
        # It counts as running for a moment after a sweep, and would ignore the next trigger.
        self._do(_STOP_SWEEPING, f"{_SINGLE} TRUE", within_s=within_s)
        traces = np.array([self._trace(parameter, sweep) for parameter in parameters])
        self._require_no_errors()
        return traces

    def _prepare(self, sweep: Sweep, parameters: tuple[str, ...]) -> None:
        changed = (*_FIXED, _START, _STOP, _POINTS, _BANDWIDTH, _POWER, _SINGLE, _RUN)
        self._found = self._found or {h: self._settings(h)[h] for h in changed}
        wanted = {
            _START: (round(sweep.start_hz), _SAME_FREQUENCY_HZ),
            _STOP: (round(sweep.stop_hz), _SAME_FREQUENCY_HZ),
            _POINTS: (max(sweep.points, _FEWEST_POINTS), 0),
            _POWER: (round(sweep.power_dbm, 2), _SAME_POWER_DB),
        }
        self._ready_for = None
        self._do(
            *(f"{header} {value}" for header, value in _FIXED.items()),
            _STOP_SWEEPING,
            *(f"{header} {value}" for header, (value, _) in wanted.items()),
            f"{_BANDWIDTH} {sweep.if_bandwidth_hz:.0f}",
            *self._trace_removers(),
            *(f"VNA:TRAC:NEW {_OWN}{s}" for s in parameters),
            *(f"VNA:TRAC:PARAM {_OWN}{s} {s}" for s in parameters),
        )
        self._require_no_errors()
        for header, (value, tolerance) in wanted.items():
            [taken] = self._numbers(f"{header}?", count=1)
            if abs(taken - value) > tolerance:
                raise self._link.connection.fault(
                    f"made {header} {taken:g}, not {value:g}", "Keep within its range"
                )
        [bandwidth_hz] = self._numbers(f"{_BANDWIDTH}?", count=1)
        self._sweep_time_s = sweep.points * (1 / max(bandwidth_hz, 1.0) + _QUICKEST_POINT_S)
        self._ready_for = (sweep, parameters)

    def _trace(self, parameter: str, sweep: Sweep) -> Complex:
        reply = self._ask(f"VNA:TRAC:DATA? {_OWN}{parameter}")
        try:
            rows = np.array(_POINT.findall(reply), dtype=float)
            rows = rows.reshape(max(sweep.points, _FEWEST_POINTS), 3)[: sweep.points]
        except ValueError:
            raise garbled(reply) from None
        if not np.isfinite(rows).all():
            raise LinkError("sent values that are not numbers")
        timed = sweep.start_hz == sweep.stop_hz  # the first column of a zero span is time
        if not (timed or np.allclose(rows[:, 0], sweep.frequencies_hz, rtol=1e-7)):
            raise LinkError("sent data for other frequencies than were set")
        return np.asarray(rows[:, 1] + 1j * rows[:, 2])

    def _trace_removers(self) -> list[str]:
        # The list of no traces would be no reply at all, so there is one to delete in any case.
        names = self._ask(f"VNA:TRAC:NEW {_OWN}", "VNA:TRAC:LIST?").split(",")
        own = [_OWN + parameter for parameter in ("", *_MATRIX)]
        return [f"VNA:TRAC:DEL {name}" for name in names if name in own]

    def _restore(self, found: dict[str, str]) -> None:
        settings = [f"{header} {value}" for header, value in found.items() if header != _RUN]
        mode, *others = settings
        running = _RUN if found[_RUN] == "TRUE" else _STOP_SWEEPING
        # `*OPC?` would wait for the whole of the user's sweep.
        self._require_no_errors(_STOP_SWEEPING, *self._trace_removers(), *others, running, mode)

    def _forget(self) -> None:
        self._ready_for = None

    def _require_no_errors(self, *commands: str) -> None:
        [status] = self._numbers(*commands, "*ESR?", count=1)
        if int(status) & _ERROR_BITS:
            raise self._link.connection.fault(
                f"refused a command (event status {status:.0f})",
                "Check that LibreVNA-GUI is 1.6 or later, and has a VNA tab",
            )
