"""Test `faslab fit` on arrays solved by NEC-2, whose physics neither it nor the emulator shares.

Usage: python scripts/check_calibration.py FOLDER [CASE ...]

It needs `pip install PyNEC`. Each case becomes a calibration folder, as a user would assemble it,
and two recordings at a layout that is not in that folder. docs/calibration.md gives the results.
"""

import argparse
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import PyNEC  # type: ignore[import-not-found, import-untyped, unused-ignore]
import skrf
from numpy.typing import ArrayLike
from scipy.spatial.transform import Rotation

import fas
import faslab
from emulator.scene import complex_noise
from fas.arrays import Complex, Real
from fas.directions.angles import angles_from_uv, unit_vectors
from fas.geometry import SPEED_OF_LIGHT_M_S, pair_distances

_SEGMENTS, _OHM = 7, 50.0
_S_NOISE, _PROBE_NOISE = 3e-4, 3e-5  # the weak probe paths get the narrower bandwidth
_LAYOUTS, _FRAMES, _SNAPSHOTS, _SNR = 10, 100, 150, 10**1.5
_PROBES = np.array(
    [(0.5, 0.4, 1.7), (-0.4, -0.5, 1.3), (1.5, -0.3, 1.2), (1.4, 1.6, 1.4), (-0.5, 1.5, 1.3)]
)  # in units of the region's side
_WALLS, _REFLECTION = ((0, -1.3), (1, 2.6)), -(10**-0.5)  # each one's axis and place, likewise


@dataclass(frozen=True)
class Case:
    """Untuned dipoles on 50 Ω loads. Lengths are in wavelengths.

    A case with a `backplane` is a lab's: its dipoles differ by 1% in length and 2° in turn, its
    probes are misplaced by 0.02 λ, and two walls echo them at −10 dB over a sweep of ±7%.
    """

    frequency_hz: float
    length: float
    axis: tuple[float, float, float]
    seed_side: int
    free_ports: int
    region: float
    sources_uv: tuple[tuple[float, float], ...]
    backplane: float = 0.0
    ranges: tuple[float, ...] = ()


CASES = {
    "along-x": Case(2.4e9, 0.47, (1, 0, 0), 3, 7, 12, ((-0.35, 0.2), (-0.42, 0.31))),
    "short-turned": Case(5.8e9, 0.35, (0.82, 0.57, 0), 3, 4, 8, ((0.1, -0.5), (0.24, -0.55))),
    "upright": Case(915e6, 0.48, (0, 0, 1), 3, 7, 12, ((0.5, 0.4), (0.58, 0.5))),
    "long-few": Case(28e9, 0.6, (0.71, 0.71, 0), 2, 4, 6, ((0.3, 0.3), (0.1, 0.45))),
    "room": Case(2.4e9, 0.46, (1, 0, 0), 3, 7, 10, ((-0.3, 0.2), (-0.2, 0.35)), 0.25),
    "room-near": Case(
        5.2e9, 0.48, (0.5, 0.87, 0), 3, 5, 9, ((0.2, -0.3), (0.35, -0.2)), 0.18, (45, 60)
    ),
}


class Solved:
    """Dipoles at places (n, 3), in wavelengths of the carrier, at `ratio` times it."""

    def __init__(self, case: Case, places: Real, ratio: float = 1.0) -> None:
        self._nec, self._solutions = PyNEC.nec_context(), 0
        self._axis = np.array(case.axis) / np.linalg.norm(case.axis)
        geometry = self._nec.get_geometry()
        for tag, place in enumerate(places + np.array([0, 0, case.backplane]), start=1):
            half = case.length / 2 * self._axis
            if case.backplane:  # each dipole has the same flaws in every solution
                longer, turn = np.random.default_rng(tag).normal(0, (0.01, np.radians(2)))
                half = (1 + longer) * Rotation.from_rotvec((0, 0, turn)).apply(half)
            geometry.wire(tag, _SEGMENTS, *(place - half), *(place + half), 0.003, 1.0, 1.0)
        self._nec.geometry_complete(int(case.backplane > 0))
        if case.backplane:
            self._nec.gn_card(1, 0, 0, 0, 0, 0, 0, 0)
        self._nec.fr_card(0, 1, ratio * SPEED_OF_LIGHT_M_S / 1e6, 0)
        feeds = [(0, tag + 1, _SEGMENTS // 2 + 1, 0, 1.0, 0, 0) for tag in range(len(places))]
        self._loaded = np.eye(len(places)) + _OHM * self._currents(feeds)

    def scattering(self) -> Complex:
        """S, (n, n)."""
        return np.asarray(2 * np.linalg.inv(self._loaded) - np.eye(len(self._loaded)))

    def steering(self, uv: Real) -> Complex:
        """The loads' currents (n, L) for plane waves polarised along the dipoles."""
        waves = []
        for polar_deg, azimuth_deg in zip(*angles_from_uv(uv), strict=True):
            polar, azimuth = np.radians([polar_deg, azimuth_deg])
            outward = self._axis @ (np.cos(azimuth), np.sin(azimuth), 0)
            round_about = self._axis @ (-np.sin(azimuth), np.cos(azimuth), 0)
            tilt = np.arctan2(round_about, outward * np.cos(polar) - self._axis[2] * np.sin(polar))
            waves.append((1, 1, 1, 0, polar_deg, azimuth_deg, np.degrees(tilt)))
        return np.asarray(np.linalg.solve(self._loaded, self._currents(waves)))

    def _currents(self, excitations: Iterable[tuple[Any, ...]]) -> Complex:
        """The shorted feeds' currents, a column for each excitation."""
        columns = []
        for card in excitations:
            self._nec.ex_card(*card, 0, 0, 0)
            self._nec.xq_card(0)
            currents = self._nec.get_structure_currents(self._solutions).get_current()
            columns.append(currents[_SEGMENTS // 2 :: _SEGMENTS])
            self._solutions += 1
        return np.transpose(columns)


class Bench:
    """A case's array, on stages with hidden offsets, scale errors and skew."""

    def __init__(self, case: Case) -> None:
        self._case, self._rng = case, np.random.default_rng(0)
        self._wavelength_m = SPEED_OF_LIGHT_M_S / case.frequency_hz
        self._seed = 0.5 * np.indices((case.seed_side,) * 2).reshape(2, -1).T
        self._offset = self._rng.normal(0, 0.04, (case.free_ports, 2))
        self._distortion = self._rng.normal(0, 0.003, (case.free_ports, 2, 2))

    def write_folder(self, folder: Path) -> None:
        """The seed state, and layouts of which every third is crowded."""
        case, wavelength_mm = self._case, self._wavelength_m * 1e3
        layouts = {"seed": self._seed} | {
            f"layout{n}": self._layout(case.region if n % 3 else case.seed_side + 1.5)
            for n in range(_LAYOUTS)
        }
        places = ["layout,port,x_mm,y_mm"]
        heard = ["layout,port,probe_x_mm,probe_y_mm,probe_z_mm,frequency_hz,s21_re,s21_im"]
        ratios = np.linspace(0.93, 1.07, 15) if case.backplane else np.array([0.98, 1, 1.02])
        cables = np.exp(-2j * np.pi * np.outer(ratios, self._rng.uniform(5, 50, len(_PROBES))))
        misplaced = self._rng.normal(0, 0.02 * bool(case.backplane), _PROBES.shape)
        for name, layout in layouts.items():
            ports, probes = len(layout), case.region * _PROBES[: 0 if name == "seed" else None]
            s = self._scattering(layout, probes + misplaced[: len(probes)], ratios)
            noise = np.where(np.arange(s.shape[-1]) < ports, _S_NOISE, _PROBE_NOISE)
            s += noise * complex_noise(s.shape, self._rng)
            network = skrf.Network(
                f=ratios * case.frequency_hz, f_unit="Hz", s=s[:, :ports, :ports]
            )
            network.write_touchstone(folder / name)
            places += [_row(name, n + 1, *xy * wavelength_mm) for n, xy in enumerate(layout)]
            for (point, row, probe), path in np.ndenumerate(s[:, :ports, ports:]):
                s21, place_mm = complex(path * cables[point, probe]), probes[probe] * wavelength_mm
                heard.append(_row(name, row + 1, *place_mm, network.f[point], s21.real, s21.imag))
        for name, lines in (("layouts.csv", places), ("probes.csv", heard)):
            (folder / name).write_text("\n".join(lines) + "\n", encoding="utf-8")

    def write_recordings(self, folder: Path) -> list[Path]:
        """Frames of the seed, and of a new layout whose commanded positions are given."""
        case, paths = self._case, [folder / "seed.npz", folder / "refine.npz"]
        for path, layout in zip(paths, (self._seed, self._layout(case.region)), strict=True):
            steering = self._steering(layout)
            steering *= np.sqrt(_SNR / np.mean(np.abs(steering) ** 2, axis=0))
            waves = complex_noise((_FRAMES, len(case.sources_uv), _SNAPSHOTS), self._rng)
            noise = complex_noise((_FRAMES, len(layout), _SNAPSHOTS), self._rng)
            np.savez(
                path,
                positions_m=layout * self._wavelength_m,
                frequency_hz=case.frequency_hz,
                snapshots=steering @ waves + noise,
            )
        return paths

    def position_error(self, manifold: fas.Manifold) -> float:
        """The RMS, on each axis, of what a calibration leaves of the stages' errors."""
        layouts = np.array([self._layout(self._case.region) for _ in range(_FRAMES)])
        believed = manifold.at(layouts * self._wavelength_m).positions_m / self._wavelength_m
        errors = believed - np.array([self._reached(layout)[:, :2] for layout in layouts])
        return _rms(errors[:, len(self._seed) :])

    def _scattering(self, layout: Real, probes: Real, ratios: Real) -> Complex:
        """S (F, ports, ports + probes). Each wall adds the path from each probe's image."""
        case, ports = self._case, len(layout)
        images = []
        for axis, wall in _WALLS if case.backplane else ():
            images.append(probes.copy())
            images[-1][:, axis] = 2 * wall * case.region - probes[:, axis]
        antennas = np.concatenate([self._reached(layout), probes, *images])
        s = np.array([Solved(case, antennas, ratio).scattering()[:ports] for ratio in ratios])
        direct, *echoes = np.split(s[..., ports:], 1 + len(images), axis=-1)
        return np.concatenate([s[..., :ports], direct + _REFLECTION * sum(echoes)], axis=-1)

    def _steering(self, layout: Real) -> Complex:
        """The response (ports, L) to plane waves, or to dipoles at the case's ranges."""
        case, uv = self._case, np.array(self._case.sources_uv)
        if not case.ranges:
            return Solved(case, self._reached(layout)).steering(uv)
        places = unit_vectors(uv) * np.array(case.ranges)[:, None]
        places[:, :2] += self._seed.mean(axis=0)
        s = Solved(case, np.concatenate([self._reached(layout), places])).scattering()
        return s[: len(layout), len(layout) :]

    def _layout(self, side: float) -> Real:
        layout = self._seed
        while len(layout) < len(self._seed) + self._case.free_ports:
            spot = self._rng.uniform(0, side, 2)
            if pair_distances(np.vstack([layout, spot]))[-1].min() > self._case.length + 0.2:
                layout = np.vstack([layout, spot])
        return layout

    def _reached(self, layout: Real) -> Real:
        places, free = np.pad(layout, ((0, 0), (0, 1))), layout[len(self._seed) :]
        if len(free):
            places[-len(free) :, :2] += self._offset + np.vecdot(self._distortion, free[:, None])
        return places


def check(case: Case, folder: Path) -> str:
    """Fit the case's folder, and estimate its recordings."""
    folder.mkdir(parents=True, exist_ok=True)
    bench, truth_uv = Bench(case), np.array(case.sources_uv)
    bench.write_folder(folder)
    recordings = bench.write_recordings(folder)
    result = faslab.fit(folder, frequency_hz=case.frequency_hz)
    frames = faslab.estimate(*recordings, sources=len(truth_uv), calibration=result.calibration)
    return (
        f"{result.quality.grade}, held-out coupling {result.quality.held_out_coupling_error:.2%}, "
        f"positions {bench.position_error(result.calibration.manifold()):.4f} λ, "
        f"RMSE {fas.rmse_deg([frame.uv for frame in frames], truth_uv):.3f}°, "
        f"reported {_rms([frame.std_deg for frame in frames]):.3f}°"
    )


def main() -> None:
    """Check the cases asked for, or all of them."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path, metavar="FOLDER")
    parser.add_argument("cases", nargs="*", metavar="CASE", help=", ".join(CASES))
    arguments = parser.parse_args()
    if unknown := set(arguments.cases) - set(CASES):
        parser.error(f"unknown case {unknown.pop()!r}; choose from {', '.join(CASES)}")
    for name in arguments.cases or CASES:
        print(f"{name:<14}{check(CASES[name], arguments.folder / name)}", flush=True)


def _rms(values: ArrayLike) -> float:
    return float(np.sqrt(np.mean(np.square(values))))


def _row(name: str, *numbers: float) -> str:
    return ",".join([name, *(f"{number:.10g}" for number in numbers)])


if __name__ == "__main__":
    main()
