"""S-parameters over frequency, and the S-matrix of an antenna array at one of them."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from fas import InputError
from fas.arrays import Complex, Real

SYSTEM_OHM = 50.0

_SAME_FREQUENCY = 1e-7
_MOST_GAIN = 1.05  # in amplitude: room for an analyser's or a solver's own error
_MOST_ASYMMETRY = 0.1
_MOST_SCATTER = 0.1  # of the readings at one frequency about their mean
_WIDEST_UNSORTED = 1e3  # a ratio of frequencies; beyond it, some are misplaced S-parameters


@dataclass(frozen=True, eq=False)
class Sweep:
    """A network at F frequencies.

    Attributes:
        frequencies_hz: Rising, (F,).
        s: The S-matrices, (F, N, N).
        reference_ohm: The impedance that each port's waves are referred to, (F, N).
        waves: scikit-rf's name for their definition, which matters if an impedance is complex.
        name: What to call it in messages.
    """

    frequencies_hz: Real
    s: Complex
    reference_ohm: Complex
    waves: str
    name: str

    @classmethod
    def of_readings(
        cls, frequencies_hz: Real, s: Complex, reference_ohm: Complex, waves: str, name: str
    ) -> Self:
        """From points in any order. Repeats, as in a CW or an overlapping sweep, are averaged."""
        if not all(np.isfinite(values).all() for values in (frequencies_hz, s, reference_ohm)):
            raise InputError("it holds non-finite values (NaN or infinity).")
        lowest_hz = frequencies_hz.min()
        unsorted = (np.diff(frequencies_hz) < 0).any()
        if lowest_hz < 0 or (unsorted and lowest_hz <= frequencies_hz.max() / _WIDEST_UNSORTED):
            raise InputError(
                "its frequencies do not rise, and are too far apart to be segments of one sweep. "
                f"It may have another number of ports than {s.shape[-1]}."
            )
        order = np.argsort(frequencies_hz, kind="stable")
        frequencies_hz = frequencies_hz[order]
        is_new = np.diff(frequencies_hz, prepend=-np.inf) > _SAME_FREQUENCY * frequencies_hz
        point = np.cumsum(is_new) - 1
        means = np.add.reduceat(s[order], np.flatnonzero(is_new))
        means /= np.bincount(point)[:, None, None]
        scatter = np.abs(s[order] - means[point]).max(axis=(1, 2))
        if scatter.max() > _MOST_SCATTER:
            raise InputError(
                f"its readings at {_in_words(frequencies_hz[scatter.argmax()])} differ from their "
                f"mean by up to {scatter.max():.2g}, so they are not of one network at rest."
            )
        return cls(frequencies_hz[is_new], means, reference_ohm[order][is_new], waves, name)

    def at(self, frequency_hz: float) -> Complex:
        """The S-matrix (N, N), referred to 50 Ω, if it can be that of a set of antennas."""
        try:
            near = self._points_near(frequency_hz)
            with np.errstate(all="ignore"):  # what overflows is refused as not passive
                s = _interpolated(self.frequencies_hz[near], self._at_50_ohm(near), frequency_hz)
            _require_passive(s)
            _require_reciprocal(s)
        except InputError as error:
            raise InputError(f"{self.name}, at {_in_words(frequency_hz)}: {error}") from None
        return s

    def interpolation_error(self, frequency_hz: float) -> float:
        """Roughly how far off an entry of `at` may be: what its last point changes."""
        near = self._points_near(frequency_hz)
        frequencies_hz, s = self.frequencies_hz[near], self._at_50_ohm(near)
        if len(s) < 3:
            return float(np.abs(s[-1] - s[0]).max()) / 4  # no curvature shows; this is a guess
        whole, *fewer = (
            _interpolated(frequencies_hz[part], s[part], frequency_hz)
            for part in (slice(None), slice(1, None), slice(-1))
        )
        return min(float(np.abs(whole - other).max()) for other in fewer)

    def _points_near(self, frequency_hz: float) -> slice:
        """The point at that frequency, or else up to two on each side."""
        frequencies_hz = self.frequencies_hz
        nearest = int(np.abs(frequencies_hz - frequency_hz).argmin())
        if abs(frequencies_hz[nearest] - frequency_hz) <= _SAME_FREQUENCY * frequency_hz:
            return slice(nearest, nearest + 1)
        above = int(np.searchsorted(frequencies_hz, frequency_hz))
        if not 0 < above < len(frequencies_hz):
            raise InputError(
                f"that frequency is outside the sweep, which runs from "
                f"{_in_words(frequencies_hz[0])} to {_in_words(frequencies_hz[-1])}."
            )
        return slice(max(above - 2, 0), above + 2)

    def _at_50_ohm(self, points: slice) -> Complex:
        from skrf.network import renormalize_s

        s, reference_ohm = self.s[points], self.reference_ohm[points]
        if len(reactive := np.flatnonzero((reference_ohm.real <= 0).any(axis=0))):
            raise InputError(
                f"the reference impedance of port {reactive[0] + 1} has no positive real part, so "
                "the port carries no power (its mode may be below cut-off). Export the data "
                "renormalised to 50 ohms."
            )
        if (reference_ohm == SYSTEM_OHM).all():
            return s
        try:
            return np.asarray(renormalize_s(s, reference_ohm, SYSTEM_OHM, "power", self.waves))
        except np.linalg.LinAlgError:
            raise InputError(
                "the network is singular, and cannot be referred to 50 ohms."
            ) from None


def _interpolated(frequencies_hz: Real, s: Complex, frequency_hz: float) -> Complex:
    """The polynomial through a few matrices, with each entry's delay taken out meanwhile.

    Between distant ports, or behind cables, the phase turns far from one point to the next, and a
    chord across that turn would understate the coupling.
    """
    if len(s) == 1:
        return np.asarray(s[0])
    steps = (frequencies_hz - frequency_hz) / np.diff(frequencies_hz).mean()
    turn = np.angle((s[1:] * s[:-1].conj()).sum(axis=0))
    weights = [np.prod([other / (other - own) for other in steps if other != own]) for own in steps]
    return np.tensordot(weights, s * np.exp(-1j * steps[:, None, None] * turn), axes=1)


def _require_passive(s: Complex) -> None:
    gain = np.linalg.norm(s, 2) if np.isfinite(s).all() else np.inf
    if gain > _MOST_GAIN:
        raise InputError(
            f"the network is not passive: it returns up to {20 * np.log10(gain):.1f} dB more power "
            "than it is given, which antennas cannot. Check the analyser's calibration, and that "
            "no amplifier lies inside the reference planes."
        )


def _require_reciprocal(s: Complex) -> None:
    unmeasured = (s == 0) & (np.abs(s.T) > 1e-3)
    if (uneven := unmeasured | (np.abs(s - s.T) > _MOST_ASYMMETRY)).any():
        i, j = np.argwhere(uneven)[0]
        raise InputError(
            f"the network is not reciprocal, as antennas are: S({i + 1},{j + 1}) is {s[i, j]:.3f} "
            f"and S({j + 1},{i + 1}) is {s[j, i]:.3f}. Measure both directions, with no amplifier "
            "or isolator in the path."
        )


def _in_words(frequency_hz: float) -> str:
    scale, unit = (1e9, "GHz") if frequency_hz >= 1e9 else (1e6, "MHz")
    return f"{frequency_hz / scale:.9g} {unit}" if frequency_hz >= 1e6 else f"{frequency_hz:g} Hz"
