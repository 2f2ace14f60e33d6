"""The truth: the scene, the ports and the time. Nothing outside the emulator may steer by it."""

from collections.abc import Generator, Mapping
from dataclasses import dataclass

import numpy as np
import simpy

from emulator.actuator import Actuator, ActuatorModel
from emulator.scene import Scene, complex_noise
from emulator.stage_error import StageError
from fas import Aperture, Manifold
from fas.arrays import Complex, Real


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
    """

    manifold: Manifold
    standby_m: Real
    stage_errors: Mapping[int, StageError]
    actuator: ActuatorModel
    scene: Scene
    snapshot_period_s: float
    compute_time_s: float | None = None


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

    @property
    def layout_m(self) -> Real:
        """Where all the ports really are now, (N, 2)."""
        layout_m = self.model.standby_m.copy()
        for index, actuator in self.actuators.items():
            layout_m[index] = actuator.true_m
        return layout_m

    def aperture(self, ports: int) -> Aperture:
        """The true response now, with ports 1 to `ports` connected."""
        return self.model.manifold.at(self.layout_m[:ports])

    def acquisition(self, ports: int, snapshots: int) -> Generator[simpy.Event, None, Complex]:
        """The process of taking snapshots (ports, T), each of the scene at its own moment."""
        period_s, aperture = self.model.snapshot_period_s, self.aperture(ports)
        uv = self.scene.uv_at(self.env.now + period_s * (np.arange(snapshots) + 0.5))
        waveforms = self.scene.waveforms(snapshots, self._signal_rng)
        signal = np.einsum("...nl,l...->n...", aperture.steering(uv), waveforms)
        yield self.env.timeout(period_s * snapshots)
        return np.asarray(signal + complex_noise((ports, snapshots), self._signal_rng))
