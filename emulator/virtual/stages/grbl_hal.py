"""A virtual grblHAL: the ways in which that firmware differs from GRBL."""

from collections.abc import Mapping

from emulator.virtual.scpi import Process
from emulator.virtual.stages.carriage import Carriage
from emulator.virtual.stages.gcode import GrblError
from emulator.virtual.stages.grbl import VirtualGrbl

_LOCK_UNTIL_HOMED = 4  # a bit of $22


class VirtualGrblHal(VirtualGrbl):
    """Repeats an error until an empty line or a `$` command, and takes CR LF as one line end.

    It can be idle though it has not been homed, which only `$#` shows.
    """

    _BANNER = "GrblHAL 1.1f ['$' or '$HELP' for help]"
    _COMPATIBILITY_LEVEL = 0
    _RECEIVE_BUFFER = 1024
    _LINE_BUFFER = 257
    _PLANNER_SLOTS = 100

    def __init__(
        self, carriage: Carriage, settings: Mapping[int, float] | None, cold: bool = False
    ) -> None:
        super().__init__(carriage, settings, cold)
        self._error = 0
        self._homed = not cold
        self._last_byte = b""

    def _receive(self, data: bytes) -> None:
        joined = self._last_byte + data
        self._last_byte = data[-1:] or self._last_byte
        super()._receive(joined.replace(b"\r\n", b"\r")[len(joined) - len(data) :])

    def _execute(self, line: str) -> Process:
        if self._error and line and not line.startswith("$"):
            raise GrblError(self._error)
        self._error = 0
        try:
            yield from super()._execute(line)
        except GrblError as error:
            self._error = error.code
            raise

    def _system(self, command: str) -> Process:
        if command == "I+":
            self._say(*self._build(extended=True))
        else:
            yield from super()._system(command)
            self._homed |= command == "H"

    def _information(self, command: str) -> tuple[str, ...]:
        if command == "I":
            return self._build(extended=self._COMPATIBILITY_LEVEL == 0)
        tells_homing = self._settings[22] and self._COMPATIBILITY_LEVEL < 10
        return (f"[HOME:0.000,0.000,0.000:{7 * self._homed}]",) if tells_homing else ()

    def _build(self, *, extended: bool) -> tuple[str, ...]:
        options = f"VNM{'' if self._locks_at_power_on else 'L'},100,1024"
        if extended:
            return "[VER:1.1f.20260817:]", f"[OPT:{options},3,0]", "[FIRMWARE:grblHAL]"
        return "[VER:1.1f.20260817:]", f"[OPT:{options}]"

    @property
    def _soft_limit_margin_mm(self) -> float:
        return self._settings[27] if self._settings[21] else 0.0

    @property
    def _locks_at_power_on(self) -> bool:
        return bool(int(self._settings[22]) & _LOCK_UNTIL_HOMED)

    def power_cycle(self) -> None:
        """Lose power for a moment, and with it the homing."""
        self._homed = False
        super().power_cycle()

    def _forget(self) -> None:
        self._error = 0
        super()._forget()
