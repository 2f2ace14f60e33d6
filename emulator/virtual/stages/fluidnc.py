"""A virtual FluidNC: the ways in which that firmware differs from GRBL."""

from collections.abc import Mapping

from emulator.virtual.scpi import Process
from emulator.virtual.stages.carriage import Carriage
from emulator.virtual.stages.gcode import GrblError
from emulator.virtual.stages.grbl import VirtualGrbl
from fas.arrays import Real

_LISTED = {10, 13, 20, 21, 22, 23, 30, 32}  # and those of the axes


class VirtualFluidNc(VirtualGrbl):
    """Its numbered settings can only be read, and it homes single axes.

    Attributes:
        config: The items of its config, by path. Its travel runs back from where homing ends.
        unhomed: The axes, from 0 for X, that keep it locked.
    """

    _BANNER = "Grbl 4.0 [FluidNC v4.0.4 (esp32-virtual) '$' for help]"
    _BUILD = ("[VER:4.0 FluidNC v4.0.4 (esp32-virtual) :]", "[OPT:PHS]", "[MSG:Machine: XY table]")
    _RECEIVE_BUFFER = 256
    _LINE_BUFFER = 255

    def __init__(
        self, carriage: Carriage, settings: Mapping[int, float] | None, cold: bool = False
    ) -> None:
        super().__init__(carriage, settings, cold)
        self.unhomed: set[int] = set()
        self.config = {
            "start/must_home": "true",
            "stepping/idle_ms": f"{self._settings[1]}",
            "macros/after_homing": "",
            "macros/after_reset": "",
        }
        for axis, name in enumerate("xy"):
            self._settings[130 + axis] -= self._settings[27]
            self.config |= {
                f"axes/{name}/max_travel_mm": f"{self._settings[130 + axis]:.3f}",
                f"axes/{name}/homing/mpos_mm": f"{-self._settings[27]:.3f}",
                f"axes/{name}/homing/positive_direction": "true",
                f"axes/{name}/homing/seek_mm_per_min": f"{self._settings[25]:.3f}",
            }

    def _system(self, command: str) -> Process:
        if command != "G" and not command.startswith(("J=", "/")):
            yield from self._finish_moves()
        if command.startswith("/"):
            if (path := command[1:].lower()) not in self.config:
                raise GrblError(3)
            self._say(f"$/{path}={self.config[path]}")
        elif command in ("H", "HX", "HY", "HZ"):
            axes = ["XYZ".index(name) for name in command[1:] or "XYZ"]
            yield from self._home(axes)
            self.unhomed -= set(axes)
            self._say(f"[MSG:Homed:{command[1:] or 'XYZ'}]")
            self._state = "Alarm" if self.unhomed else "Idle"
        elif command[:1].isdigit():
            raise GrblError(3)
        else:
            yield from super()._system(command)

    def _finish_moves(self) -> Process:
        while self._queue or self._state == "Run":
            yield self._changed

    def _listing(self) -> list[str]:
        lines = zip(self._settings, super()._listing(), strict=True)
        return [line for number, line in lines if number in _LISTED or number >= 100]

    def _beyond_limits(self, target_mm: Real) -> bool:
        from_home_mm = target_mm[:2] + self._settings[27]
        slack_mm = 1 / self._axes(100)[:2]
        outside = (from_home_mm > slack_mm) | (from_home_mm < -self._axes(130)[:2] - slack_mm)
        return bool(self._settings[20] and outside.any())

    def _lock_up(self, alarm: int) -> None:
        if alarm == 1:
            self.unhomed |= {0, 1}
        super()._lock_up(alarm)

    @property
    def _locks_at_power_on(self) -> bool:
        return self.config["start/must_home"] == "true"

    def _boot(self) -> Process:
        yield from super()._boot()
        if self._locks_at_power_on:
            self.unhomed |= {0, 1}
            self._say("[MSG:INFO: ALARM: Unhomed]", "ALARM:14")
