"""Designing once for frames that see nearly the same scene.

The seed's estimate is rounded before a layout is designed for it, and the design is remembered. A
frame's layout thus depends on its own data alone, and never on the frames that came before.
"""

from collections.abc import Callable, Hashable, Mapping
from dataclasses import fields, is_dataclass, replace
from functools import lru_cache, partial
from threading import Lock
from types import MethodType
from typing import Any, Generic, TypeVar

import numpy as np
from numpy.typing import NDArray

import fas
from fas.arrays import Complex, Real, adjoint, lengths
from fas.geometry import pair_distances

Result = TypeVar("Result")

_CENTRE_PITCH = 0.2  # in u and v; a layout suits the sources' separations, wherever they are
_LEAST_STEPS_APART = 3
_DEVIATIONS_PER_STEP = 2
_INCOHERENT = 0.35  # what chance gives in a few dozen snapshots
_COHERENCE_PITCH = 0.25
_LOCK = Lock()  # one for all, as `Designs` must survive pickling


def rounded(survey: fas.Survey, span_m: float, lobes: float) -> fas.Survey:
    """The survey to so many `lobes` of a layout `span_m` wide. Its deviations cover the rounding.

    Powers go to the nearest 3 dB, and variances to the nearest factor of four.
    """
    found = survey.resolved
    if not (lobes and len(found.uv)):
        return survey
    wavelength_m = survey.look.aperture.wavelength_m
    variance = found.covariance_uv.diagonal().mean()
    pitch = lobes * wavelength_m / span_m
    # Finer than the seed can tell is of no use, and close sources must stay apart.
    wanted = max(pitch, _DEVIATIONS_PER_STEP * np.sqrt(variance))
    wanted = min(wanted, max(pair_distances(found.uv).min(), 1e-9) / _LEAST_STEPS_APART)
    pitch *= float(_nearest_power(wanted / pitch, 2))
    # Unresolved sources are shared out from the strongest, so their order matters.
    is_whole = len(found.uv) == survey.count
    order = found.uv[:, 0].argsort() if is_whole else np.arange(len(found.uv))
    uv = found.uv[order]
    depth_per_m = 2 * lobes * wavelength_m / span_m**2
    first_uv = _nearest(uv[0], _CENTRE_PITCH if lengths(uv).max() < 1 - _CENTRE_PITCH else pitch)
    estimate = fas.Estimate(
        first_uv + _nearest(uv - uv[0], pitch),
        _nearest_power(variance + pitch**2 / 24, 4) * np.eye(uv.size),
        _rounded_snr(found.snr[np.ix_(order, order)]),
        inverse_range_per_m=depth_per_m * np.ceil(1 / (found.range_m[order] * depth_per_m)),
    )
    clutter = survey.clutter and float(_nearest_power(survey.clutter, 4))
    return replace(survey, resolved=estimate, clutter=clutter)


class Designs(Generic[Result]):
    """The latest results, up to the `most`, of a slow function."""

    def __init__(self, most: int = 64) -> None:
        self._most = most
        self._results: dict[Hashable, Result] = {}

    def get(self, key: Hashable, design: Callable[[], Result]) -> Result:
        """What `design` gives, which must depend only on what the key stands for."""
        with _LOCK:
            known = [self._results[key]] if key in self._results else []
        [result] = known or [design()]
        with _LOCK:
            self._results.pop(key, None)  # so that it becomes the latest
            self._results[key] = result
            if len(self._results) > self._most:
                del self._results[next(iter(self._results))]
        return result


def shared_survey(
    shared: Designs[Any], seed: fas.Look, sources: fas.SourceCount, **assumptions: Any
) -> fas.Survey:
    """`fas.survey`, unless the very same look has had one."""
    data = seed.covariance.tobytes(), seed.n_snapshots, seed.bands, seed.spread
    key = _fingerprint_of(seed.aperture), data, sources, *assumptions.items()
    return shared.get(key, partial(fas.survey, seed, sources, **assumptions))


@lru_cache(maxsize=1)
def _fingerprint_of(aperture: fas.Aperture) -> Hashable:
    return fingerprint(aperture)


def key_of(prior: fas.Sources) -> Hashable:
    """A prior's `fingerprint`, but quicker."""
    return prior.points.tobytes(), prior.snr.tobytes(), prior.clutter


def fingerprint(value: object) -> Hashable:
    """Equal for equal contents. What is neither data nor a collection of it counts as itself."""
    if isinstance(value, np.ndarray):
        return value.shape, value.dtype, value.tobytes()
    if is_dataclass(value) and not isinstance(value, type):
        return fingerprint([type(value), *(getattr(value, field.name) for field in fields(value))])
    if isinstance(value, partial):
        return fingerprint((value.func, value.args, value.keywords))
    if isinstance(value, MethodType):
        return value.__func__, fingerprint(value.__self__)
    if isinstance(value, Mapping):
        return fingerprint([*value.items()])
    if isinstance(value, list | tuple):
        return tuple(map(fingerprint, value))
    return value if isinstance(value, Hashable) else object()


def _rounded_snr(snr: Complex) -> Complex:
    amplitudes = np.sqrt(snr.diagonal().real.clip(1e-10))
    coherence = snr / np.outer(amplitudes, amplitudes)
    coherence = _nearest(coherence * (np.abs(coherence) > _INCOHERENT), _COHERENCE_PITCH)
    values, vectors = np.linalg.eigh(coherence)
    amplitudes = _nearest_power(amplitudes, np.sqrt(2))
    return (vectors * values.clip(0)) @ adjoint(vectors) * np.outer(amplitudes, amplitudes)


def _nearest(values: NDArray[Any], pitch: Real | float) -> NDArray[Any]:
    return np.round(values / pitch) * pitch + 0.0  # a negative zero has other bytes


def _nearest_power(values: Real | float, base: float) -> Real:
    return np.asarray(base ** np.round(np.log(values) / np.log(base)))
