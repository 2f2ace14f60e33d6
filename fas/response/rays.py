"""The wave from a point source at each port, and its derivatives, as kernels compute them.

A source stands at the range 1/κ in the direction e = (u, v, w), as seen from a centre in the plane
z = 0. A port at p from that centre is q times as far from it, and receives, relative to the centre,

    a = exp(jk δ) / q,   q = √(1 − 2κ p·e + κ²|p|²),   δ = (1 − q) / κ = (2 p·e − κ|p|²) / (1 + q).

The last form holds at κ = 0, where a = exp(jk p·e), and beyond it, so a fit can cross zero. The
port's own direction to the source is (e − κp) / q, and its pattern there multiplies a.
"""

import math

import numpy as np

from fas.arrays import Complex, Real
from fas.kernels.compiling import inner

BY_SOURCE, BY_PORT, BY_HEIGHT, LAYERS = 1, 4, 6, 7
"""The layers of `waves_of`: a, then ∂ log a along the source's u, v, κ and the port's x, y, z."""

_LEAST_ELEVATION = 0.02  # of w, whose slope along u and v is infinite on the horizon
_CLOSEST = 1e-3  # of q, so that a trial step that puts a source on a port stays finite


@inner
def elevation_of(u: float, v: float) -> float:
    """The w of a direction; zero beyond the horizon."""
    return math.sqrt(max(1 - u * u - v * v, 0.0))


@inner
def stretch_and_lead(along_m: float, squared_m2: float, kappa: float) -> tuple[float, float]:
    """The q and δ of a port, from p·e, |p|² and κ."""
    twice_m = 2 * along_m - kappa * squared_m2
    stretch = math.sqrt(max(1 - kappa * twice_m, _CLOSEST**2))
    return stretch, twice_m / (1 + stretch)


@inner
def moved_centre(
    u: float, v: float, kappa: float, x: float, y: float
) -> tuple[float, float, float]:
    """A source's u, v and κ, as it appears from the place (x, y)."""
    shrink = 1 / stretch_and_lead(x * u + y * v, x * x + y * y, kappa)[0]
    return (u - kappa * x) * shrink, (v - kappa * y) * shrink, kappa * shrink


@inner
def waves_of(
    wavenumber: float, offsets_m: Real, heights_m: Real, points: Real, pattern: Complex, layers: int
) -> Complex:
    """The first or all of the `LAYERS`, (layers, N, P), for ports (N, 2) and points (P, 3).

    `pattern` holds the ports' log gain and its slopes along u and v, (layers, N, P), or no layers.
    Along z the pattern is held.
    """
    waves = np.empty((layers, len(offsets_m), len(points)), np.complex128)
    for path in range(len(points)):
        u, v, kappa = points[path, 0], points[path, 1], points[path, 2]
        w = elevation_of(u, v)
        for port in range(len(offsets_m)):
            x, y, z = offsets_m[port, 0], offsets_m[port, 1], heights_m[port]
            along_m, squared_m2 = x * u + y * v + z * w, x * x + y * y + z * z
            stretch, lead_m = stretch_and_lead(along_m, squared_m2, kappa)
            shrink = 1 / stretch
            size, phase = shrink, wavenumber * lead_m
            if len(pattern):
                size *= math.exp(pattern[0, port, path].real)
                phase += pattern[0, port, path].imag
            waves[0, port, path] = complex(size * math.cos(phase), size * math.sin(phase))
            if layers == 1:
                continue

            # The pattern follows the bearing e − κp, and q.
            bearing_u, bearing_v = u - kappa * x, v - kappa * y
            by_u = by_v = 0j
            if len(pattern):
                by_u, by_v = shrink * pattern[1, port, path], shrink * pattern[2, port, path]
            by_stretch = -shrink * (by_u * bearing_u + by_v * bearing_v)
            rate = complex(kappa * shrink, wavenumber) * shrink  # ∂ log a / ∂(p·e), bare
            whole_rate = rate - kappa * shrink * by_stretch
            tilt_m = z / max(w, _LEAST_ELEVATION)
            stretching_m = (kappa * squared_m2 - along_m) * shrink  # ∂q / ∂κ
            leading_m2 = -(squared_m2 + lead_m * stretching_m) / (1 + stretch)  # ∂δ / ∂κ
            by_range = complex(-stretching_m * shrink, wavenumber * leading_m2)
            by_range += by_stretch * stretching_m - by_u * x - by_v * y
            waves[BY_SOURCE, port, path] = whole_rate * (x - tilt_m * u) + by_u
            waves[BY_SOURCE + 1, port, path] = whole_rate * (y - tilt_m * v) + by_v
            waves[BY_SOURCE + 2, port, path] = by_range
            waves[BY_PORT, port, path] = whole_rate * bearing_u - kappa * by_u
            waves[BY_PORT + 1, port, path] = whole_rate * bearing_v - kappa * by_v
            waves[BY_HEIGHT, port, path] = rate * (w - kappa * z)
    return waves


@inner
def pullback(wavenumber: float, offset_m: Real, point: Real, weights: Complex) -> complex:
    """The gradient, as x + jy, of Re Σ weights ∘ layers as a flat port with no pattern moves.

    The weights (`LAYERS` − 1,) are those of log a, and of its slopes along u, v, κ, x and y.
    """
    x, y, u, v, kappa = offset_m[0], offset_m[1], point[0], point[1], point[2]
    along_m, squared_m2 = x * u + y * v, x * x + y * y
    shrink = 1 / stretch_and_lead(along_m, squared_m2, kappa)[0]
    bearing_u, bearing_v = u - kappa * x, v - kappa * y
    rate = complex(kappa * shrink, wavenumber) * shrink
    rate_by_stretch = -complex(2 * kappa * shrink, wavenumber) * shrink**2
    on_u, on_v, on_range = weights[BY_SOURCE], weights[BY_SOURCE + 1], weights[BY_SOURCE + 2]
    on_x, on_y = weights[BY_PORT], weights[BY_PORT + 1]

    on_rate = on_u * x + on_v * y + on_x * bearing_u + on_y * bearing_v
    on_stretch = on_range * (kappa * squared_m2 - along_m) - kappa * on_rate
    bending = weights[0] * rate + on_stretch * shrink * rate_by_stretch + on_range * shrink**2
    by_x = rate * (on_u - on_range * x - kappa * on_x) + bending * bearing_u
    by_y = rate * (on_v - on_range * y - kappa * on_y) + bending * bearing_v
    return complex(by_x.real, by_y.real)
