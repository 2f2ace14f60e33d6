"""The numbered alarms and errors of GRBL and its kin, as what happened and what to do."""

from collections.abc import Mapping
from dataclasses import dataclass

REHOME = "Clear the way, then run `faslab home`"

_SWITCHES = "Check the limit switches' wiring and $5"
_ALARMS = {
    1: ("hit a limit switch", f"Check its origin and reach in the setup. {REHOME}"),
    2: ("was sent beyond its soft limits", f"Check its origin, and $130 and $131. {REHOME}"),
    3: ("was reset while moving, and has lost its position", f"Check its supply. {REHOME}"),
    4: ("found its probe in the wrong state", "Check the probe input and $6"),
    5: ("found nothing with its probe", "Check the probe input and $6"),
    6: ("was reset while homing", REHOME),
    7: ("had its safety door opened while homing", f"Close the door. {REHOME}"),
    8: ("could not get clear of its home switch", f"{_SWITCHES}, or raise the pull-off, $27"),
    9: (
        "did not find a home switch",
        f"{_SWITCHES}. Stock GRBL homes Z first, so an XY stage needs a build that does not",
    ),
    10: ("had its emergency stop pressed", f"Release it. {REHOME}"),
    12: ("stands on a limit switch", f"Move it off by hand. {REHOME}"),
    17: ("has a motor fault", f"Check its motor drivers. {REHOME}"),
    18: ("failed to home", f"{_SWITCHES}, and the homing order, $44"),
}
_NOISE = "Check the baud rate, and the cable for noise"
_ERRORS = {
    1: ("a word lacks its letter", _NOISE),
    2: ("a number is malformed", _NOISE),
    3: ("it does not know that $ command", "Use GRBL 1.1 or grblHAL"),
    5: ("homing is turned off", "Fit home switches and set $22=1"),
    7: ("its settings were lost and are now the defaults", "Enter them again"),
    8: ("it is not idle", "Wait for it to stop, or reset it"),
    9: ("it is locked by an alarm", REHOME),
    10: ("soft limits need homing", "Set $22=1 first"),
    11: ("the line is too long", _NOISE),
    13: ("its safety door is open", "Close the door"),
    15: ("the jog would leave its travel", "Check its origin, and $130 and $131"),
    20: ("it does not support that G-code", "Use GRBL 1.1 or grblHAL"),
    22: ("no feed rate is set", _NOISE),
    45: ("it stands on a limit switch", f"Move it off by hand. {REHOME}"),
    46: ("it needs homing", REHOME),
    50: ("its emergency stop is pressed", f"Release it. {REHOME}"),
    79: ("a limit or a fault has blocked it", REHOME),
}


@dataclass(frozen=True)
class Codes:
    """One firmware's numbers.

    Attributes:
        alarms: What the stage did, and the remedy.
        errors: Why it refused a command, and the remedy.
        homing_required: The alarm that only announces the lock which its state shows anyway.
        blocking: The alarms after which it takes no command until it is reset.
    """

    alarms: Mapping[int, tuple[str, str]]
    errors: Mapping[int, tuple[str, str]]
    homing_required: int
    blocking: tuple[int, ...]

    def explain_alarm(self, code: int) -> tuple[str, str]:
        """What the stage did, and the remedy."""
        problem, remedy = self.alarms.get(code, ("raised an alarm", f"See its manual. {REHOME}"))
        return f"{problem} (ALARM:{code})", remedy

    def explain_error(self, code: int, command: str) -> tuple[str, str]:
        """Why the stage refused a command, and the remedy."""
        unknown = ("its firmware objects", "Look the code up in its manual")
        reason, remedy = self.errors.get(code, unknown)
        return f"refused {command!r} because {reason} (error:{code})", remedy


GRBL_CODES = Codes(_ALARMS, _ERRORS, homing_required=11, blocking=(1, 2))

FLUIDNC_CODES = Codes(
    alarms={code: _ALARMS[code] for code in (1, 3, 6, 7)}
    | {
        2: ("was sent beyond its soft limits", f"Check its origin and max_travel_mm. {REHOME}"),
        8: ("could not get clear of its home switch", "Check the switch, or raise pulloff_mm"),
        9: ("did not find a home switch", "Check the switch, and max_travel_mm"),
        11: ("started with a switch or a button pressed", f"Release it. {REHOME}"),
        12: ("cannot tell which limit switch it stands on", f"Move it off by hand. {REHOME}"),
        13: ("was stopped dead", f"Check its fault and emergency stop inputs. {REHOME}"),
    },
    errors={code: _ERRORS[code] for code in (1, 2, 8, 9, 11, 13, 22)}
    | {
        5: ("no axis has a homing cycle", "Give X and Y one in its config"),
        19: ("it may not home one axis alone", "Set allow_single_axis: true for X and Y"),
        40: ("a switch or a button is pressed", f"Release it. {REHOME}"),
        152: ("its config is invalid", "Read its start-up messages with $SS"),
    },
    homing_required=14,
    blocking=(1, 2, 13),
)
