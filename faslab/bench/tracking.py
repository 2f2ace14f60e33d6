"""From a setup to a tracking controller on its bench."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace

import numpy as np

import emulator
import fas
import hil
from fas.arrays import Real
from fas.baselines.layouts import random_layout
from faslab.bench.assembly import online_design, world_model
from faslab.bench.opening import open_bench
from faslab.setup.model import Setup
from hil.tracking.controller import TrackController
from hil.tracking.relocation import Relocation

_RANDOM_DRAWS = 8


def require_trackable(setup: Setup) -> None:
    """Refuse a bench that cannot take looks of its whole array, one after another."""
    if setup.scans:
        raise fas.InputError(
            f"{setup.path}: a scan cannot track. Its one antenna takes seconds to visit the places "
            "of a look, and the sources must stand still meanwhile. Use `faslab run`, or an array "
            "with an antenna on every port."
        )


@contextmanager
def open_tracking(
    setup: Setup, seed: int
) -> Iterator[tuple[TrackController, emulator.Scene | None]]:
    """The setup's controller on its bench, and the truth if that is known."""
    require_trackable(setup)
    tables = setup.instruments
    # `open_bench` draws its own world from the same seed, so this one's scene is the same.
    world = emulator.World(world_model(setup), np.random.default_rng(seed))
    is_known = not tables.snapshots_are_real or (setup.scene.sources and world.scene.is_still)
    if tables.any_real or tables.chosen_receiver.driver == "switched":
        with open_bench(setup, seed=seed) as bench:
            yield controller(setup, bench, seed), world.scene if is_known else None
    else:
        yield controller(setup, emulator.emulated_bench(world), seed), world.scene


def controller(setup: Setup, bench: hil.Bench, seed: int = 0) -> TrackController:
    """The tracker that a setup describes. A baseline gives it only its array."""
    online, track, method = online_design(setup), setup.track, setup.method
    manifold, constraints = online.manifold, online.constraints
    snapshots = track.look_snapshots(setup.frame)
    if method.is_frozen:  # its ports stand on no stages, whose errors a calibration may hold
        manifold = replace(manifold, positions=None, position_covariance_m2=None)
    relocation = None
    if len(constraints.movable) and not method.takes_one_look:
        adapts = method.name != "random" and method.prior == "seed"
        relocation = Relocation(
            manifold,
            constraints,
            online.mechanics,
            _layouts(setup, online, snapshots, np.random.default_rng(seed)),
            snapshots,
            track.ports_at_once if adapts else 0,
            track.min_gain,
            track.horizon_s,
        )
    return TrackController(
        bench,
        manifold,
        constraints,
        track.settings(setup.frame),
        snapshots,
        relocation,
        ports=constraints.seed_ports if method.takes_one_look else None,
        takes_turns=setup.instruments.chosen_receiver.driver == "switched",
    )


def _layouts(
    setup: Setup, online: hil.OnlineDesign, snapshots: int, rng: np.random.Generator
) -> Callable[[fas.Sources], list[Real]]:
    if setup.method.name == "random":
        return lambda _: [random_layout(online.constraints, rng) for _ in range(_RANDOM_DRAWS)]
    stated = None
    if setup.method.prior == "sector":
        stated = setup.method.sector_prior(setup.array, setup.frame)
    # A tracker takes no separate look with the seed, so that counts for one snapshot.
    return lambda prior: online.layouts_m(stated or prior, (1, snapshots))
