"""The two ways to an N-port S-matrix: a multiport VNA, or a two-port one and a switch."""

from collections.abc import Callable, Mapping
from functools import partial
from itertools import combinations, permutations, product
from typing import Protocol, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from calib.measuring.journal import Journal
from calib.measuring.paths import added, removed
from fas import InputError
from fas.arrays import Complex
from hil.instruments import Sweep, Switch, Terminal, Vna

Readings: TypeAlias = Mapping[str, Callable[[], ArrayLike]]
"""Readings still to be taken, by their names in a journal."""

_ALL_PORTS = "all ports"


class Wiring(Protocol):
    """How the VNA reaches the antennas. Ports count from 1."""

    @property
    def arms(self) -> int:
        """The number of paths to each antenna."""

    def reflections(self, port: int, sweep: Sweep) -> Complex:
        """One port's reflection through each arm, (arms, F)."""

    def readings(self, ports: int, probes: int, sweep: Sweep) -> Readings:
        """What to measure of one layout."""

    def probe_readings(self, ports: int, probes: int, sweep: Sweep) -> Readings:
        """Those of them that hold the probes' paths."""

    def at_antennas(
        self, journal: Journal, ports: int, probes: int, paths: Complex
    ) -> tuple[Complex, Complex]:
        """S (F, N, N) and the probes' paths (F, N, P), with `paths` (2, N, F, 2, 2) removed."""


def wiring_of(vna: Vna, switch: Switch, ports: int, probes: int) -> Wiring:
    """A VNA of more than two ports is wired straight to the ports, then to the probes."""
    if vna.ports <= 2:
        return Switched(vna, switch)
    if vna.ports < ports + probes:
        raise InputError(
            f"The VNA has {vna.ports} ports, too few for {ports} ports and {probes} probes. Set "
            "instruments.vna.ports = 2, and use a switch."
        )
    return Direct(vna)


def raw_probe_paths(readings: Journal | Mapping[str, Complex], ports: int, probes: int) -> Complex:
    """The paths (N, P) at the middle of the sweep, from either wiring, with nothing removed."""
    if _ALL_PORTS in readings:
        paths = readings[_ALL_PORTS][:, :ports, ports:]
    else:
        each = [readings[_probe_name(n + 1, p + 1)] for n, p in np.ndindex(ports, probes)]
        paths = np.transpose(each).reshape(-1, ports, probes)
    return paths[len(paths) // 2]


class Direct:
    """One sweep gives the whole layout."""

    arms = 1

    def __init__(self, vna: Vna) -> None:
        self._vna = vna

    def reflections(self, port: int, sweep: Sweep) -> Complex:
        """S_nn, (1, F)."""
        return np.asarray(self._vna.measure(sweep, max(port, 3)).s[None, :, port - 1, port - 1])

    def readings(self, ports: int, probes: int, sweep: Sweep) -> Readings:
        """A single one."""
        return {_ALL_PORTS: lambda: self._vna.measure(sweep, ports + probes).s}

    probe_readings = readings

    def at_antennas(
        self, journal: Journal, ports: int, probes: int, paths: Complex
    ) -> tuple[Complex, Complex]:
        """The probes keep their cables, whose phase the fit does not need."""
        s = removed(journal[_ALL_PORTS], list(paths[0, :ports]))
        return s[:, :ports, :ports], s[:, :ports, ports:]


class Switched:
    """Every pair in turn, while the other antennas end in their own paths to the switch."""

    arms = 2

    def __init__(self, vna: Vna, switch: Switch) -> None:
        self._vna, self._switch = vna, switch

    def reflections(self, port: int, sweep: Sweep) -> Complex:
        """S11 with the port on the first arm, and S22 with it on the second, (2, F)."""
        other = 2 if port == 1 else 1
        first, second = self._pair(port, other, sweep), self._pair(other, port, sweep)
        return np.array([first[:, 0, 0], second[:, 1, 1]])

    def readings(self, ports: int, probes: int, sweep: Sweep) -> Readings:
        """A VNA that drives only its first port needs each pair both ways round."""
        pairs = (combinations if self._vna.two_way else permutations)(range(1, ports + 1), 2)
        readings = {_pair_name(*pair): partial(self._pair, *pair, sweep) for pair in pairs}
        return {**readings, **self.probe_readings(ports, probes, sweep)}

    def probe_readings(self, ports: int, probes: int, sweep: Sweep) -> Readings:
        """From each port to each probe."""
        each = product(range(1, ports + 1), range(1, probes + 1))
        return {_probe_name(*ends): partial(self._probe, *ends, sweep) for ends in each}

    def at_antennas(
        self, journal: Journal, ports: int, probes: int, paths: Complex
    ) -> tuple[Complex, Complex]:
        """De-embed each pair, then undo the reflections Γ of the idle paths.

        With every antenna ending in its Γ, the network is T = S (I − ΓS)⁻¹. Unlike those of S, any
        two rows and columns of T follow from that pair's own measurement.
        """
        points = paths.shape[2]
        rows = np.array(list(combinations(range(ports), 2)))
        seen = [self._seen(journal, first, second, paths) for first, second in rows.tolist()]
        ends = [paths[arm, rows[:, arm]].reshape(-1, 2, 2) for arm in range(2)]
        pairs = removed(np.concatenate(seen), ends).reshape(len(rows), points, 2, 2)
        idle = paths[0, :ports, :, 1, 1].T
        pairs = np.linalg.solve(np.eye(2) - pairs * idle[:, rows].swapaxes(0, 1)[:, :, None], pairs)

        loaded = np.zeros((ports, ports, points), dtype=complex)
        np.add.at(loaded, (rows[:, :, None], rows[:, None, :]), np.moveaxis(pairs, 1, -1))
        loaded = np.moveaxis(loaded, -1, 0) / np.where(np.eye(ports), ports - 1, 1)
        heard = np.zeros((points, ports, probes), dtype=complex)
        for row, probe in np.ndindex(ports, probes):
            heard[:, row, probe] = journal[_probe_name(row + 1, probe + 1)] / paths[0, row, :, 1, 0]
        echoes = np.eye(ports) + loaded * idle[:, None]
        return np.linalg.solve(echoes, loaded), np.linalg.solve(echoes, heard)

    def _seen(self, journal: Journal, first: int, second: int, paths: Complex) -> Complex:
        """A pair's two-port, by rows from 0. A one-way VNA's is completed from the reverse."""
        seen = journal[_pair_name(first + 1, second + 1)].copy()
        if not self._vna.two_way:
            reverse = journal[_pair_name(second + 1, first + 1)]
            antenna = removed(reverse[:, :1, :1], [paths[0, second]])
            seen[:, 1:, 1:], seen[:, 0, 1] = added(antenna, [paths[1, second]]), seen[:, 1, 0]
        return seen

    def _pair(self, first: int, second: int, sweep: Sweep) -> Complex:
        self._switch.connect(Terminal.port(first), Terminal.port(second))
        return np.asarray(self._vna.measure(sweep).s)

    def _probe(self, port: int, probe: int, sweep: Sweep) -> Complex:
        self._switch.connect(Terminal.port(port), Terminal.probe(probe))
        return self._vna.transmission(sweep)


def _pair_name(first: int, second: int) -> str:
    return f"ports {first} and {second}"


def _probe_name(port: int, probe: int) -> str:
    return f"port {port} to probe {probe}"
