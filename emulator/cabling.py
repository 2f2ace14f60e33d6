"""Which antennas the VNA's two ports are on, and what a sweep of them gives."""

from collections.abc import Generator

import numpy as np
import simpy

from emulator.scene import complex_noise
from emulator.world import World
from fas.arrays import Complex, Real, lengths
from hil.instruments import TRANSMITTER, Standard, Terminal, terminals

_REFLECTIONS: dict[Standard, complex] = {"short": -1, "open": 1, "load": 0}
_NOISE_FLOOR = 1e-4  # of S21 from the transmitter; the scene's SNR is counted from here
_PARKED_WITHIN = 0.01  # of a wavelength
_MOST_MOMENTS = 64  # at which one sweep looks at the world


class Cabling:
    """The state of the switch. With both VNA ports on one antenna, each sees an open circuit.

    The transmitter feeds all the scene's sources with the VNA's own tone, through an amplifier.
    So they are coherent, nothing comes back, and the array responds as it does at the carrier.
    A lone antenna needs no switch: it is on VNA port 1, and with no amplifier S21 is as S12.
    """

    def __init__(self, world: World, rng: np.random.Generator) -> None:
        self.world, self._rng = world, rng
        self.terminals = terminals(len(world.model.standby_m), len(world.model.rf.probes_m))
        self._is_lone = len(world.model.standby_m) == 1
        self.joined = [Terminal.port(1), TRANSMITTER if self._is_lone else Terminal.port(2)]

    def fit_standard(self, terminal: Terminal, standard: Standard | None) -> None:
        """Put an ideal standard in place of an antenna, or with None put the antenna back."""
        reflection = None if standard is None else _REFLECTIONS[standard]
        self.world.attach_standard(self.terminals.index(terminal), reflection)

    def sweep(
        self, frequencies_hz: Real, duration_s: float, ports: int = 2
    ) -> Generator[simpy.Event, None, Complex]:
        """The process of measuring S (F, ports, ports), of an array that may change meanwhile.

        More than two VNA ports bypass the switch, and go to the antennas in their order.
        """
        env, points = self.world.env, len(frequencies_hz)
        moving = any(actuator.is_moving for actuator in self.world.actuators.values())
        timed = np.ptp(frequencies_hz) == 0 and TRANSMITTER not in self.joined
        moments = min(points, _MOST_MOMENTS) if moving or timed else 1
        parts = []
        for part_hz in np.array_split(frequencies_hz, moments):
            if ports > 2:
                parts.append(self.world.sweep(part_hz, range(ports)))
            else:
                parts.append(self._read(part_hz, duration_s / points))
            yield env.timeout(duration_s * len(part_hz) / points)
        return np.concatenate(parts)

    def _read(self, frequencies_hz: Real, period_s: float) -> Complex:
        first, second = self.joined
        channels = {
            arm: self.terminals.index(terminal)
            for arm, terminal in enumerate(self.joined)
            if terminal != TRANSMITTER and first != second
        }
        if len(channels) == 2:
            return self.world.sweep(frequencies_hz, list(channels.values()))
        scattering = np.zeros((len(frequencies_hz), 2, 2), dtype=complex)
        for arm, terminal in enumerate(self.joined):
            if terminal != TRANSMITTER and arm not in channels:
                scattering[:, arm, arm] = 1.0
        for arm, channel in channels.items():
            distinct_hz, repeats = np.unique(frequencies_hz, return_inverse=True)
            scattering[:, arm, arm] = self.world.sweep(distinct_hz, [channel])[repeats, 0, 0]
            if TRANSMITTER in self.joined and self.terminals[channel].kind == "port":
                scattering[:, arm, 1 - arm] = self._received(channel, len(scattering), period_s)
                if self._is_lone:
                    scattering[:, 1 - arm, arm] = scattering[:, arm, 1 - arm]
        return scattering

    def _received(self, row: int, points: int, period_s: float) -> Complex:
        scene = self.world.transmitting
        times_s = self.world.env.now + period_s * (np.arange(points) + 0.5)
        amplitudes = np.sqrt(np.diagonal(scene.sources.snr).real)
        steering = scene.steering(self.world.aperture(self.live_ports(row)), times_s)[..., row, :]
        signal = steering @ amplitudes
        return np.asarray(_NOISE_FLOOR * (signal + complex_noise((points,), self._rng)))

    def live_ports(self, row: int) -> int:
        """The seed alone while the free ports are parked and one of its own is read; else all."""
        model, actuators = self.world.model, self.world.actuators
        limit_m = _PARKED_WITHIN * model.manifold.wavelength_m
        parked = all(
            lengths(actuator.reported_m - model.standby_m[index]) <= limit_m
            for index, actuator in actuators.items()
        )
        seed_ports = min(actuators, default=len(model.standby_m))
        return seed_ports if parked and row < seed_ports else len(model.standby_m)
