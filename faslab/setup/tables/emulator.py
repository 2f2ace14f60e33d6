"""The [emulator] table: the bench's hidden faults. Only the emulator reads it."""

import math
import zlib
from dataclasses import replace
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import Field, StrictBool, model_validator

import emulator
from emulator.rf.antenna_flaws import AntennaFlaws
from emulator.rf.cable_flex import CableFlex
from emulator.rf.dipoles import Dipoles
from emulator.rf.measurement import Placing, RfModel, SwitchPaths
from fas.arrays import Complex, Real
from faslab.setup.quantities import Angle, AngularRate, Coordinate, Length, Point, PositiveLength
from faslab.setup.section import Count, Number, Section, Weight, or_word
from faslab.setup.tables.faults import InjectedFault
from faslab.setup.tables.radio_flaws import RadioFlawsSection

Fraction = Annotated[Weight, Field(le=1)]
Strain = Annotated[Number, Field(ge=-0.2, le=0.2)]

_REALISTIC = {
    "coupling": 1.0,
    "gain_error_db": 0.5,
    "phase_error": "10 deg",
    "stage_offset": "0.03 lambda",
    "stage_scale": 0.004,
    "stage_skew": "0.2 deg",
    "backlash": "0.004 lambda",
    "repeatability": "0.001 lambda",
    "vna_noise_db": -85.0,
    "switch_paths": 1.0,
    "cable_flex": "3 deg",
}
_LAB = _REALISTIC | {
    "backplane": 0.25,
    "height_error": "0.01 lambda",
    "length_error": 0.01,
    "pattern_ripple": 0.005,
    "probe_echo_db": -10.0,
    "probe_error": "2 mm",
    "reference_error": "0.25 deg",
    "reference_range": "300 lambda",
    "cable_drift": "0.002 deg/s",
}
_PRESETS = {"realistic": _REALISTIC, "lab": _LAB}


class StageFault(Section):
    """The errors of one port's stage, where they are given and not drawn."""

    port: Count
    offset_m: Point | None = None
    scale: tuple[Strain, Strain] | None = None
    skew_deg: tuple[Angle, Angle] | None = None
    backlash_m: tuple[Length, Length] | None = None
    repeatability_m: tuple[Length, Length] | None = None
    stuck: StrictBool = False


class ChannelFault(Section):
    """The gain of one receiver channel, where it is given and not drawn."""

    port: Count
    gain_db: Annotated[Number, Field(ge=-300, le=60)] | None = None
    phase_deg: Angle | None = None


class EmulatorSection(Section):
    """Each size is the standard deviation of a draw. With no keys, the bench is ideal."""

    preset: Literal["ideal", "realistic", "lab"] = "ideal"
    seed: Annotated[int, Field(strict=True, ge=0)] = 0
    coupling: Fraction = 0.0
    dipole_length: Annotated[Number, Field(ge=0.1, le=0.7)] = Dipoles.length
    dipole_orientation_deg: Angle = Dipoles.orientation_deg
    parked: Literal["disabled", "terminated"] = "disabled"
    gain_error_db: Annotated[Weight, Field(le=20)] = 0.0
    phase_error_deg: Annotated[Angle, Field(ge=0)] = 0.0
    stage_offset_m: Length = 0.0
    stage_scale: Annotated[Weight, Field(le=0.05)] = 0.0
    stage_skew_deg: Annotated[Angle, Field(ge=0, le=3)] = 0.0
    backlash_m: Length = 0.0
    repeatability_m: Length = 0.0
    vna_noise_db: Annotated[Annotated[Number, Field(le=0)] | None, or_word("none")] = None
    switch_paths: Fraction = 0.0
    path_drift_deg_s: AngularRate = 0.0
    cable_drift_deg_s: AngularRate = 0.0
    cable_flex_deg: Annotated[Angle, Field(ge=0, le=180)] = 0.0
    backplane: Annotated[Weight, Field(le=0.45)] = 0.0
    height_error_m: Length = 0.0
    length_error: Annotated[Weight, Field(le=0.1)] = 0.0
    pattern_ripple: Annotated[Weight, Field(le=0.2)] = 0.0
    probe_echo_db: Annotated[Annotated[Number, Field(le=0)] | None, or_word("none")] = None
    probe_error_m: Length = 0.0
    probe_shift_m: tuple[Coordinate, Coordinate, Coordinate] = (0.0, 0.0, 0.0)
    reference_error_deg: Annotated[Angle, Field(ge=0, le=10)] = 0.0
    reference_range_m: Annotated[PositiveLength | None, or_word("far")] = None
    stages: tuple[StageFault, ...] = ()
    channels: tuple[ChannelFault, ...] = ()
    faults: tuple[InjectedFault, ...] = ()
    radio: RadioFlawsSection = RadioFlawsSection()

    def check_ports(self, seed_ports: int, ports: int) -> None:
        """Raise ValueError if a fault is given for a port that cannot have it."""
        for key, first in (("stages", seed_ports + 1), ("channels", 1)):
            named = [fault.port for fault in getattr(self, key)]
            for port in named:
                if not first <= port <= ports:
                    raise ValueError(
                        f"emulator.{key}: port {port} is not one of {first} to {ports}"
                    )
                if named.count(port) > 1:
                    raise ValueError(f"emulator.{key}: port {port} is named twice")

    def applied(self, ideal: emulator.WorldModel, probes_m: Real) -> emulator.WorldModel:
        """An ideal world with these faults.

        They are drawn from the table's own seed, so that one setup is one bench in every command.
        Each fault of each port has its own stream, so a change of size only scales that fault.
        """
        seed, ports = self.seed, len(ideal.standby_m)
        dipoles = self._dipoles(ideal, probes_m)
        heights_m = dipoles.phase_centres_m(ports)
        manifold = replace(
            ideal.manifold,
            coupling=dipoles if self.coupling or self.length_error else None,
            gains=self._gains(ports, seed),
            terminated_standby_m=ideal.standby_m if self.parked == "terminated" else None,
            heights_m=heights_m if heights_m.any() else None,
            pattern=dipoles.flaws if self.pattern_ripple else None,
        )
        drift_deg_s = self.cable_drift_deg_s * _stream(seed, "cables").standard_normal(ports)
        noise = 0.0 if self.vna_noise_db is None else 10 ** (self.vna_noise_db / 20)
        errors = {i: self._stage_error(e, i + 1, seed) for i, e in ideal.stage_errors.items()}
        misplaced_m = self.probe_error_m * _stream(seed, "probes").standard_normal(probes_m.shape)
        true_probes_m = probes_m + misplaced_m + self.probe_shift_m
        return replace(
            ideal,
            manifold=manifold,
            stage_errors=errors,
            rf=RfModel(dipoles, true_probes_m, self._paths(drift_deg_s, len(probes_m)), noise),
            placing=self._placing(),
            cable_drift_deg_s=drift_deg_s if self.cable_drift_deg_s else None,
        )

    def flex(self, region_m: tuple[float, float]) -> CableFlex | None:
        """That of a scanning antenna's cable."""
        if not self.cable_flex_deg:
            return None
        size_rad = math.radians(self.cable_flex_deg)
        return CableFlex.drawn(np.array(region_m), size_rad, _stream(self.seed, "flex"))

    @model_validator(mode="before")
    @classmethod
    def _fill_from_preset(cls, table: Any) -> Any:
        if isinstance(table, dict):
            return _PRESETS.get(str(table.get("preset")), {}) | table
        return table

    def _dipoles(self, ideal: emulator.WorldModel, probes_m: Real) -> Dipoles:
        sizes = self.height_error_m, self.length_error, self.pattern_ripple
        flaws = AntennaFlaws.drawn(len(ideal.standby_m), *sizes, _stream(self.seed, "antennas"))
        return Dipoles(
            ideal.manifold.frequency_hz,
            self.dipole_length,
            self.dipole_orientation_deg,
            self.coupling,
            backplane=self.backplane,
            flaws=flaws if any(sizes) else None,
            walls=(*ideal.scene.walls, *self._probe_walls(probes_m)),
        )

    def _probe_walls(self, probes_m: Real) -> list[emulator.Wall]:
        """Two walls, each about as far beyond the outermost probe as the probes are high."""
        if self.probe_echo_db is None or not len(probes_m):
            return []
        gaps_m = np.abs(probes_m[:, 2]).mean() * _stream(self.seed, "walls").uniform(0.6, 1.4, 2)
        reflection = -(10 ** (self.probe_echo_db / 20))
        return [
            emulator.Wall("x", float(probes_m[:, 0].min() - gaps_m[0]), reflection),
            emulator.Wall("y", float(probes_m[:, 1].max() + gaps_m[1]), reflection),
        ]

    def _paths(self, cable_drift_deg_s: Real, probes: int) -> SwitchPaths | None:
        """The VNA reaches each port through the receiver's cable, so they share its drift."""
        if not (self.switch_paths or self.path_drift_deg_s or self.cable_drift_deg_s):
            return None
        channels, rng = len(cable_drift_deg_s) + probes, _stream(self.seed, "paths")
        paths = SwitchPaths.drawn(channels, self.switch_paths, self.path_drift_deg_s, rng)
        return replace(
            paths, drift_deg_s=paths.drift_deg_s + np.pad(cable_drift_deg_s, (0, probes))
        )

    def _placing(self) -> Placing:
        """Half of the error's variance is the bench's own, and half is new at each placing."""
        size = math.radians(self.reference_error_deg) / math.sqrt(2)
        bias = size * _stream(self.seed, "reference").standard_normal(2)
        return Placing(bias, size, 1 / (self.reference_range_m or math.inf))

    def _gains(self, ports: int, seed: int) -> Complex | None:
        if not (self.gain_error_db or self.phase_error_deg or self.channels):
            return None
        draws = _stream(seed, "gains").standard_normal((ports, 2))
        gain_db, phase_deg = (draws * (self.gain_error_db, self.phase_error_deg)).T
        for given in self.channels:
            row = given.port - 1
            gain_db[row] = _given(given.gain_db, gain_db[row])
            phase_deg[row] = _given(given.phase_deg, phase_deg[row])
        return np.asarray(10 ** (gain_db / 20) * np.exp(1j * np.radians(phase_deg)))

    def _stage_error(self, ideal: emulator.StageError, port: int, seed: int) -> emulator.StageError:
        rng = _stream(seed, f"stage {port}")
        given = next((s for s in self.stages if s.port == port), StageFault(port=port))
        offset, scale, skew = rng.standard_normal((3, 2))
        xx, yy = _given(given.scale, self.stage_scale * scale)
        xy, yx = np.radians(_given(given.skew_deg, self.stage_skew_deg * skew))
        repeatability_m = _given(given.repeatability_m, np.full(2, self.repeatability_m))
        return replace(
            ideal,
            offset_m=_given(given.offset_m, self.stage_offset_m * offset),
            distortion=np.array([[xx, xy], [yx, yy]]),
            backlash_m=ideal.backlash_m
            + _given(given.backlash_m, self.backlash_m * rng.uniform(0.5, 1.5, 2)),
            repeatability_m2=ideal.repeatability_m2 + np.diag(repeatability_m**2),
            stuck=ideal.stuck or given.stuck,
        )


def _given(value: float | tuple[float, float] | None, drawn: Real) -> Real:
    return np.asarray(drawn if value is None else value)


def _stream(seed: int, fault: str) -> np.random.Generator:
    return np.random.default_rng([seed, zlib.crc32(fault.encode())])
