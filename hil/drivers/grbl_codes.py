"""GRBL's numbered alarms and errors, as what happened and what to do."""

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


def explain_alarm(code: int) -> tuple[str, str]:
    """What the stage did, and the remedy."""
    problem, remedy = _ALARMS.get(code, ("raised an alarm", f"See its manual. {REHOME}"))
    return f"{problem} (ALARM:{code})", remedy


def explain_error(code: int, command: str) -> tuple[str, str]:
    """Why the stage refused a command, and the remedy."""
    reason, remedy = _ERRORS.get(code, ("its firmware objects", "Look the code up in its manual"))
    return f"refused {command!r} because {reason} (error:{code})", remedy
