"""Measure `faslab.estimate` on captures with each ordinary flaw, over random arrays and scenes.

Usage: python scripts/check_captures.py [--trials N] [--seed S] [--list] [FLAW ...]

The samples are made here, without the package's manifold. Sources are counted automatically.
"""

import argparse
import warnings
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from threadpoolctl import threadpool_limits

import fas
import faslab
from fas.arrays import Complex, Real

FREQUENCY_HZ = 1e9
WAVELENGTH_M = 299_792_458 / FREQUENCY_HZ
FAR_OFF = 4.0  # reported deviations


def _ring(ports: int) -> Real:
    turns = 2 * np.pi * np.arange(ports) / ports
    return 0.2 / np.sin(np.pi / ports) * np.column_stack([np.cos(turns), np.sin(turns)])


def _grid(rows: int, columns: int) -> Real:
    return 0.45 * np.indices((rows, columns)).reshape(2, -1).T


ARRAYS = {  # in wavelengths
    "2 × 2": _grid(2, 2),
    "ring of 5": _ring(5),
    "line of 6": _grid(6, 1),
    "L of 7": 0.45 * np.array([[0, 0], [1, 0], [2, 0], [3, 0], [0, 1], [0, 2], [0, 3]]),
    "ring of 8": _ring(8),
    "3 × 3": _grid(3, 3),
    "4 × 4": _grid(4, 4),
}


@dataclass
class Scene:
    """One source, or two on more than five ports, of 0 to 25 dB."""

    rng: np.random.Generator
    array: str
    uv: Real
    snr_db: Real
    length: int
    sample_rate_hz: float | None = None

    @classmethod
    def drawn(cls, rng: np.random.Generator) -> "Scene":
        """A random one. Two sources are at least 0.5 apart in u."""
        array = str(rng.choice(list(ARRAYS)))
        count = rng.integers(1, 3) if len(ARRAYS[array]) > 5 else 1
        while True:
            uv = fas.uv_from_angles(rng.uniform(10, 70, count), rng.uniform(-180, 180, count))
            if count == 1 or np.ptp(uv[:, 0]) > 0.5:
                length = int(rng.choice([300, 2000, 10_000]))
                return cls(rng, array, uv, rng.uniform(0, 25, count), length)

    @property
    def ports(self) -> int:
        """N."""
        return len(ARRAYS[self.array])

    def noise(self, rows: int | None = None) -> Complex:
        """White, of unit power, (N, T) or (rows, T)."""
        return self.rng.normal(size=(rows or self.ports, self.length, 2)) @ (1, 1j) / np.sqrt(2)

    def signal(self, spectra: Complex | None = None) -> Complex:
        """The sources at the ports. Each Fourier bin has the steering of its own frequency."""
        spectra = self.noise(len(self.uv)) if spectra is None else spectra
        spectra = spectra / np.linalg.norm(spectra, axis=1, keepdims=True)
        stretch = 1 + np.fft.fftfreq(self.length) * (self.sample_rate_hz or 0) / FREQUENCY_HZ
        steering = np.exp(2j * np.pi * (ARRAYS[self.array] @ self.uv.T)[..., None] * stretch)
        at_ports = (steering * spectra * 10 ** (self.snr_db[:, None] / 20)).sum(axis=1)
        return np.fft.ifft(at_ports, norm="forward")

    def sound(self) -> Complex:
        """Samples without a flaw."""
        return self.signal() + self.noise()

    def levels(self, least_db: float, most_db: float) -> Real:
        """An amplitude for each channel, (N, 1)."""
        return 10 ** (self.rng.uniform(least_db, most_db, (self.ports, 1)) / 20)

    def turns(self, std_deg: float = 1e3) -> Complex:
        """A phasor for each channel, (N, 1)."""
        return np.exp(1j * np.radians(self.rng.normal(0, std_deg, (self.ports, 1))))


def _dc_offset(scene: Scene) -> Complex:
    own = scene.levels(-3, 3) * scene.turns() if scene.rng.random() < 0.5 else 1.0
    return scene.sound() + 10 ** (scene.rng.uniform(-15, 30) / 20) * own


def _carrier(scene: Scene) -> Complex:
    spectra = scene.noise(len(scene.uv))
    spectra[0, 1:] = 0
    return scene.signal(spectra) + scene.noise()


def _iq_image(scene: Scene) -> Complex:
    samples = scene.sound()
    turns = scene.turns() if scene.rng.random() < 0.5 else 1.0
    return samples + scene.levels(-3, 0) * turns * scene.rng.uniform(0.02, 0.2) * samples.conj()


def _filtered(scene: Scene) -> Complex:
    is_passed = np.abs(np.fft.fftfreq(scene.length)) < scene.rng.uniform(0.05, 0.4)
    return np.fft.ifft(np.fft.fft(scene.sound()) * is_passed)


def _squelched(scene: Scene) -> Complex:
    is_open = scene.rng.permutation(10) < scene.rng.integers(2, 10)
    return scene.sound() * is_open.repeat(scene.length // 10)


def _off_centre(scene: Scene) -> Complex:
    scene.sample_rate_hz = scene.rng.uniform(0.005, 0.05) * FREQUENCY_HZ
    centres = scene.rng.uniform(-0.42, 0.42, (len(scene.uv), 1))
    half_width = scene.rng.choice([0.5 / scene.length, 0.05])
    is_used = np.abs(np.fft.fftfreq(scene.length) - centres) <= half_width
    return scene.signal(scene.noise(len(scene.uv)) * is_used) + scene.noise()


def _wide(scene: Scene) -> Complex:
    scene.sample_rate_hz = scene.rng.uniform(0.02, 0.5) * FREQUENCY_HZ
    return scene.sound()


def _horizon(scene: Scene) -> Complex:
    scene.uv[0] /= np.linalg.norm(scene.uv[0])
    return scene.sound()


def _inverted(scene: Scene) -> Complex:
    samples = scene.sound()
    samples[scene.rng.integers(scene.ports)] *= -1
    return samples


def _noise_alone(scene: Scene) -> Complex:
    scene.uv = scene.uv[:0]
    return scene.noise() * scene.levels(-3, 3)


def _together(scene: Scene) -> Complex:
    samples = _filtered(scene) * scene.levels(-1, 1)
    samples += 0.05 * scene.turns() * samples.conj() + scene.turns()
    samples[:, : scene.length // 10] = 0
    return samples


FLAWS: dict[str, Callable[[Scene], Complex]] = {
    "none": Scene.sound,
    "dc-offset": _dc_offset,
    "carrier": _carrier,
    "iq-image": _iq_image,
    "gains": lambda scene: scene.sound() * scene.levels(-3, 3),
    "noise-levels": lambda scene: scene.signal() + scene.noise() * scene.levels(-3, 3),
    "noise-alone": _noise_alone,
    "antennas": lambda scene: (
        scene.signal() * scene.levels(-1, 1) * scene.turns(10) + scene.noise()
    ),
    "filtered": _filtered,
    "squelched": _squelched,
    "off-centre": _off_centre,
    "wide": _wide,
    "wide-gains": lambda scene: _wide(scene) * scene.levels(-3, 3),
    "horizon": _horizon,
    "inverted": _inverted,
    "together": _together,
}


class Outcome(NamedTuple):
    """The sources found too many, each error in reported deviations, and what was said."""

    surplus: int
    deviations: Real
    remarks: list[str]


def trial(flaw: str, scene: Scene) -> Outcome:
    """Estimate from one flawed capture."""
    arrays: dict[str, Any] = {"snapshots": FLAWS[flaw](scene), "frequency_hz": FREQUENCY_HZ}
    arrays["positions_m"] = WAVELENGTH_M * ARRAYS[scene.array]
    if scene.sample_rate_hz:
        arrays["sample_rate_hz"] = scene.sample_rate_hz
    with warnings.catch_warnings(record=True, action="always") as caught:
        [found] = faslab.estimate(faslab.Recording.from_arrays(arrays), sources="auto")
    remarks = [doubt.name.lower() for doubt in found.doubts if doubt is not fas.Doubt.CONE]
    remarks += [str(warning.message) for warning in caught or ()]
    if len(found.uv) != len(scene.uv) or not len(scene.uv):
        return Outcome(len(found.uv) - len(scene.uv), np.empty(0), remarks)
    axes = 2 if found.line is None else 1
    errors = (found.uv[:, None] - scene.uv)[..., :axes]
    nearest = np.linalg.norm(errors, axis=2).min(axis=1)
    variances = found.covariance_uv.diagonal().reshape(-1, 2)[:, :axes].sum(axis=1)
    return Outcome(0, nearest / np.sqrt(variances), remarks)


def main() -> None:
    """Print a row for each flaw."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("flaws", nargs="*", default=list(FLAWS), metavar="FLAW")
    parser.add_argument("--trials", type=int, default=200)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--list", action="store_true", help="describe each trial that fails")
    arguments = parser.parse_args()
    print("| Flaw | Count right | Median error / deviation | Far off | Wrong without a word |")
    for flaw in arguments.flaws:
        outcomes = []
        for number in range(arguments.trials):
            scene = Scene.drawn(np.random.default_rng([arguments.seed, number]))
            outcomes.append(outcome := trial(flaw, scene))
            if arguments.list and _is_wrong(outcome):
                print(" ", number, scene.array, scene.snr_db.round(), scene.length, *outcome)
        deviations = np.concatenate([outcome.deviations for outcome in outcomes])
        print(
            f"| `{flaw}` | {sum(not outcome.surplus for outcome in outcomes)} "
            f"| {np.median(deviations) if len(deviations) else 0:.2f} "
            f"| {sum((outcome.deviations > FAR_OFF).any() for outcome in outcomes)} "
            f"| {sum(_is_wrong(outcome) and not outcome.remarks for outcome in outcomes)} |",
            flush=True,
        )


def _is_wrong(outcome: Outcome) -> bool:
    return bool(outcome.surplus) or bool((outcome.deviations > FAR_OFF).any())


if __name__ == "__main__":
    with threadpool_limits(1):
        main()
