"""Comparing a stage's limits with the motion that is planned for it."""

from fas import MotionProfile

_ROUNDING = 0.99


def lateness(
    fastest: MotionProfile, planned: MotionProfile, speed_setting: str, acceleration_setting: str
) -> list[str]:
    """The settings that will hold it back. Each continues a sentence about the stage."""
    cautions = []
    if fastest.speed_m_s < _ROUNDING * planned.speed_m_s:
        cautions.append(
            f"is held to {1e3 * fastest.speed_m_s:.4g} mm/s by {speed_setting}, so its moves will "
            "run late. Lower actuator.speed."
        )
    if fastest.acceleration_m_s2 < _ROUNDING * planned.acceleration_m_s2:
        cautions.append(
            f"is held to {1e3 * fastest.acceleration_m_s2:.4g} mm/s² by {acceleration_setting}, so "
            "its moves will run late. Lower actuator.acceleration."
        )
    return cautions
