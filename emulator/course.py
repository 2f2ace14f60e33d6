"""A source's way across the sky, and when it is on the air."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from fas.arrays import Real


class Turn(NamedTuple):
    """A change of heading, made at a steady rate. With no duration it is a corner."""

    start_s: float
    angle_deg: float
    duration_s: float = 0.0


class Fade(NamedTuple):
    """A span of time in which a source is weaker, or silent."""

    start_s: float
    end_s: float = math.inf
    depth_db: float = math.inf


@dataclass(frozen=True)
class Course:
    """How one source departs from a great circle, a constant range and a constant power.

    Attributes:
        turns: A positive angle raises the heading. Turns that overlap add.
        turn_rate_deg_s: A turn that never ends, so that the source circles.
        range_rate_m_s: How fast a near source recedes.
        fades: Those that overlap add. One from −∞ is the time before the source appears.
    """

    turns: tuple[Turn, ...] = ()
    turn_rate_deg_s: float = 0.0
    range_rate_m_s: float = 0.0
    fades: tuple[Fade, ...] = ()

    def amplitude(self, time_s: Real) -> Real:
        """The factor on the source's amplitude at times (...)."""
        amplitude = np.ones(time_s.shape)
        for start_s, end_s, depth_db in self.fades:
            amplitude[(start_s <= time_s) & (time_s < end_s)] *= 10 ** (-depth_db / 20)
        return amplitude


class Arcs:
    """A course at a steady speed, as arcs of circles on the sphere.

    On each arc the direction e and the tangent t turn together about a fixed axis, with the
    angular velocity (speed) e × t + (rate of turn) e.
    """

    def __init__(self, direction: Real, tangent: Real, speed_deg_s: float, course: Course) -> None:
        turns = course.turns
        ends_s = (turn.start_s + turn.duration_s for turn in turns)
        self._starts_s = np.unique([0.0, *(turn.start_s for turn in turns), *ends_s])
        self._rates = np.empty(len(self._starts_s))
        self._circles = np.empty((len(self._starts_s), 3, 3))
        lengths_s = np.diff(self._starts_s, append=self._starts_s[-1])
        for arc, start_s in enumerate(self._starts_s):
            corner_deg = sum(
                t.angle_deg for t in turns if t.start_s == start_s and not t.duration_s
            )
            tangent = _turned(tangent, direction, math.radians(corner_deg))
            turning_deg_s = course.turn_rate_deg_s + sum(
                turn.angle_deg / turn.duration_s
                for turn in turns
                if turn.start_s <= start_s < turn.start_s + turn.duration_s
            )
            spin = np.radians(
                speed_deg_s * np.cross(direction, tangent) + turning_deg_s * direction
            )
            self._rates[arc] = rate = np.linalg.norm(spin)
            axis = spin / rate if rate else direction
            self._circles[arc] = _circle(direction, axis)
            direction = _turned(direction, axis, rate * lengths_s[arc])
            tangent = _turned(tangent, axis, rate * lengths_s[arc])

    def uv_at(self, time_s: Real) -> Real:
        """The directions (..., 2) at times (...)."""
        arc = np.maximum(np.searchsorted(self._starts_s, time_s, side="right") - 1, 0)
        angle = (self._rates[arc] * (time_s - self._starts_s[arc]))[..., None]
        centre, along, across = np.moveaxis(self._circles[arc, :, :2], -2, 0)
        return np.asarray(centre + np.cos(angle) * along + np.sin(angle) * across)


def _circle(vector: Real, axis: Real) -> Real:
    """The centre and two radii of the circle that a vector draws about a unit axis, (3, 3)."""
    centre = axis * (axis @ vector)
    return np.array([centre, vector - centre, np.cross(axis, vector)])


def _turned(vector: Real, axis: Real, angle: float) -> Real:
    return np.array([1.0, math.cos(angle), math.sin(angle)]) @ _circle(vector, axis)
