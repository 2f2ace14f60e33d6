"""The truth: the scene, the ports and the time. Nothing outside the emulator may steer by it."""

from collections.abc import Generator, Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np
import simpy
from numpy.typing import ArrayLike

from emulator.mechanics.actuator import Actuator, ActuatorModel
from emulator.mechanics.stage_error import StageError
from emulator.rf.cable_flex import CableFlex
from emulator.rf.dipoles import Dipoles
from emulator.rf.measurement import Placing, RfModel
from emulator.scene import Scene, complex_noise
from fas import Aperture, Manifold, Sources
from fas.arrays import Complex, Real, lengths

_PARKED_WITHIN = 0.01  # of a wavelength
_REFERENCE_SNR = 1000.0


@dataclass(frozen=True, eq=False)
class WorldModel:
    """What a world is made from.

    Attributes:
        manifold: The array's true response, to ports at their true positions.
        standby_m: Where all the ports begin, (N, 2).
        stage_errors: The error of each port that has an actuator, by its row in the layout.
        actuator: How those move.
        scene: The sources.
        snapshot_period_s: The time that one snapshot takes.
        compute_time_s: The time charged for deciding a layout; None for as long as it really took.
        rf: What a VNA sees.
        seen_from_m: The x, y from which the sources are seen. None is the mean of the ports that
            have no actuator.
        placing: How the reference source is misplaced.
        cable_drift_deg_s: How fast the phase of each receiver channel falls behind, (N,).
        cable_flex: That of the last port's cable, in a scan.
        steady_tone: Whether the sources send the receiver's own tone, as a VNA's transmitter does.
    """

    manifold: Manifold
    standby_m: Real
    stage_errors: Mapping[int, StageError]
    actuator: ActuatorModel
    scene: Scene
    snapshot_period_s: float
    compute_time_s: float | None = None
    rf: RfModel = field(default_factory=RfModel)
    seen_from_m: Real | None = None
    placing: Placing = field(default_factory=Placing)
    cable_drift_deg_s: Real | None = None
    cable_flex: CableFlex | None = None
    steady_tone: bool = False

    @property
    def centre_m(self) -> Real:
        """The x, y from which the sources have their directions and ranges."""
        if self.seen_from_m is not None:
            return self.seen_from_m
        fixed_m = np.delete(self.standby_m, list(self.stage_errors), axis=0)
        return (fixed_m if len(fixed_m) else self.standby_m).mean(axis=0)


class World:
    """One run of a model, on a SimPy clock that starts at zero.

    Drift, signals and each actuator have their own random streams, so changing one of them in a
    study leaves the draws of the others as they were.
    """

    def __init__(self, model: WorldModel, rng: np.random.Generator) -> None:
        drift_rng, self._signal_rng, *actuator_rngs = rng.spawn(2 + len(model.stage_errors))
        self.model, self.env = model, simpy.Environment()
        self.scene = model.scene.realised(drift_rng)
        self.actuators = {
            index: Actuator(self.env, model.actuator, error, model.standby_m[index], own_rng)
            for (index, error), own_rng in zip(
                model.stage_errors.items(), actuator_rngs, strict=True
            )
        }
        self._vna_rng, self._operator_rng = rng.spawn(2)
        self._standard: tuple[int, complex] | None = None
        self._reference: Scene | None = None
        self._cable_shaped_for_m = model.standby_m[-1]

    @property
    def layout_m(self) -> Real:
        """Where all the ports really are now, (N, 2)."""
        layout_m = self.model.standby_m.copy()
        for index, actuator in self.actuators.items():
            layout_m[index] = actuator.true_m
        return layout_m

    def aperture(self, ports: int) -> Aperture:
        """The true response now, with ports 1 to `ports` connected."""
        manifold, layout_m = self.model.manifold, self.layout_m
        if manifold.terminated_standby_m is not None:
            manifold = replace(manifold, terminated_standby_m=layout_m)
        drift_deg_s = self.model.cable_drift_deg_s
        if drift_deg_s is not None or self.model.cable_flex:
            drifted_rad = 0.0 if drift_deg_s is None else np.radians(drift_deg_s * self.env.now)
            cables = self._flexed()[: len(layout_m)] * np.exp(-1j * drifted_rad)
            manifold = replace(
                manifold, gains=cables * (1 if manifold.gains is None else manifold.gains)
            )
        return manifold.at(layout_m[:ports], self.model.centre_m)

    @property
    def transmitting(self) -> Scene:
        """What is on the air: the scene, unless a reference source has taken its place."""
        return self._reference or self.scene

    def acquisition(self, ports: int, snapshots: int) -> Generator[simpy.Event, None, Complex]:
        """The process of taking snapshots (ports, T), each of the scene at its own moment."""
        period_s, aperture = self.model.snapshot_period_s, self.aperture(ports)
        ahead_s = period_s * (np.arange(snapshots) + 0.5)
        if self.model.actuator.resonance is not None:
            aperture = self._ringing(aperture, ahead_s)
        steering = self.transmitting.steering(aperture, self.env.now + ahead_s)
        waveforms = self.transmitting.waveforms(snapshots, self._signal_rng)
        if self.model.steady_tone:
            amplitudes = np.sqrt(self.transmitting.sources.snr.diagonal())
            waveforms = np.repeat(amplitudes[:, None], snapshots, axis=1)
        signal = np.einsum("...nl,l...->n...", steering, waveforms)
        yield self.env.timeout(period_s * snapshots)
        return np.asarray(signal + complex_noise((ports, snapshots), self._signal_rng))

    @property
    def channels(self) -> int:
        """How many antennas a VNA can be connected to: the ports, then the probes."""
        return len(self.model.standby_m) + len(self.model.rf.probes_m)

    def sweep(self, frequencies_hz: ArrayLike, channels: Sequence[int]) -> Complex:
        """S (F, n, n) as a VNA reads it now, with its n ports on distinct `channels`, from 0."""
        rf, channels = self.model.rf, list(channels)
        frequencies_hz = np.atleast_1d(np.asarray(frequencies_hz, dtype=float))
        antennas = self._antennas(frequencies_hz, channels)
        if self.model.cable_flex:
            flexed = self._flexed()
            antennas = antennas * np.outer(flexed, flexed)
        if rf.paths is None:
            seen = antennas[:, channels][:, :, channels]
        else:
            seen = rf.paths.embed(antennas, frequencies_hz, channels, self.env.now)
        return np.asarray(seen + rf.noise * complex_noise(seen.shape, self._vna_rng))

    def attach_standard(self, channel: int, reflection: complex | None) -> None:
        """Put a one-port standard in place of one antenna, or with None restore them all."""
        self._standard = None if reflection is None else (channel, reflection)

    def set_reference(self, uv: Real | None) -> None:
        """Replace the scene by one strong, still source, or with None restore it.

        The source is asked for at (u, v), or at (u, v, 1/range), and placed as the model says.
        """
        if uv is None:
            self._reference = None
        else:
            point = self.model.placing.placed(np.asarray(uv), self._operator_rng)
            source = Sources(point[None, :2], np.full((1, 1), _REFERENCE_SNR, complex), point[2:])
            self._reference = Scene(source, np.zeros(1), np.zeros(1), self.scene.walls)

    def _flexed(self) -> Complex:
        """What flexing does to a wave on its way along each channel's cable, (channels,)."""
        factors = np.ones(self.channels, dtype=complex)
        if flex := self.model.cable_flex:
            last = len(self.model.standby_m) - 1
            antenna_m = self.actuators[last].true_m
            self._cable_shaped_for_m = flex.trailed_m(self._cable_shaped_for_m, antenna_m)
            factors[last] = np.exp(-1j * flex.phase_rad(self._cable_shaped_for_m))
        return factors

    def _ringing(self, aperture: Aperture, ahead_s: Real) -> Aperture:
        """The aperture at each of the times (T,) from now. Its coupling is held."""
        positions_m = np.tile(aperture.positions_m, (len(ahead_s), 1, 1))
        for index, actuator in self.actuators.items():
            if index < positions_m.shape[1]:
                positions_m[:, index] += actuator.sway_m(ahead_s) - actuator.sway_m(0.0)
        return replace(aperture, positions_m=positions_m)

    def _antennas(self, frequencies_hz: Real, channels: list[int]) -> Complex:
        """S at the antenna planes, over all channels. A disabled port is an open circuit."""
        antennas = np.tile(np.eye(self.channels, dtype=complex), (len(frequencies_hz), 1, 1))
        if self._standard is not None and channels == [self._standard[0]]:
            return np.asarray(antennas * self._standard[1])  # no antenna is in view
        rf, disabled = self.model.rf, self._disabled(channels)
        dipoles = rf.dipoles or Dipoles(
            self.model.manifold.frequency_hz, strength=0.0, walls=self.scene.walls
        )
        live = np.delete(np.arange(self.channels), disabled)
        rows = live[live < len(self.model.standby_m)]
        scattering = dipoles.scattering(self.layout_m[rows], rf.probes_m, frequencies_hz, rows)
        antennas[:, live[:, None], live] = scattering
        if self._standard is not None:
            channel, reflection = self._standard
            antennas[:, channel, :] = antennas[:, :, channel] = 0.0
            antennas[:, channel, channel] = reflection
        return antennas

    def _disabled(self, channels: list[int]) -> list[int]:
        """The free ports, if parking disables them, all are parked and none is connected."""
        manifold, free = self.model.manifold, list(self.actuators)
        away_m = [
            lengths(a.reported_m - self.model.standby_m[i]) for i, a in self.actuators.items()
        ]
        parked = max(away_m, default=0.0) <= _PARKED_WITHIN * manifold.wavelength_m
        idle = manifold.terminated_standby_m is None and set(free).isdisjoint(channels)
        return free if parked and idle else []
