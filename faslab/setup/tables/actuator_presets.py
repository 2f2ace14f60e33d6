"""Typical actuators, as [actuator] tables, and where their figures come from."""

from typing import Any, NamedTuple


class Preset(NamedTuple):
    """The keys of a table, and the sentence that says how far to trust them."""

    keys: dict[str, Any]
    source: str


PRESETS = {
    "belt": Preset(
        {
            "kind": "stage",
            "speed": "83 mm/s",
            "acceleration": "400 mm/s^2",
            "step": "0.025 mm",
            "backlash": "0.1 mm",
            "position_error": "0.05 mm",
            "resonance": "8 Hz",
            "damping": 0.05,
            "settling_time": "100 ms",
        },
        "Speed, acceleration and step are Grbl's default settings for the Shapeoko 3 "
        "(grbl/defaults.h), not measurements. The rest is illustrative.",
    ),
    "screw": Preset(
        {
            "kind": "stage",
            "speed": "100 mm/s",
            "acceleration": "600 mm/s^2",
            "step": "0.005 mm",
            "backlash": "0.02 mm",
            "position_error": "0.005 mm",
            "resonance": "20 Hz",
            "damping": 0.05,
            "settling_time": "50 ms",
        },
        "Speed, acceleration and step are Grbl's default settings for the Zen Toolworks 7x7 "
        "(grbl/defaults.h), not measurements. The rest is illustrative.",
    ),
    "liquid_metal": Preset(
        {
            "kind": "liquid_metal",
            "speed": "40 mm/s",
            "acceleration": "400 mm/s^2",
            "step": "5 mm",
            "position_error": "0.3 mm",
            "settling_time": "100 ms",
        },
        "All of its figures are illustrative.",
    ),
    "pixel": Preset(
        {"kind": "pixel", "step": "0.25 lambda", "switching_time": "10 us"},
        "All of its figures are illustrative.",
    ),
}
