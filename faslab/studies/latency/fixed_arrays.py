"""Frames of an array that does not move, with any number of snapshots."""

from dataclasses import replace
from functools import partial

import numpy as np

import emulator
import fas
import hil
from emulator.sample_covariance import long_look
from faslab.bench.assembly import Processor, world_model
from faslab.results.trials import Trial
from faslab.setup.model import Setup
from faslab.studies.runner import Experiment
from hil.policies.reuse import Designs, fingerprint

_APERTURES: Designs[fas.Aperture] = Designs(most=4)  # one object for like cases keeps its grids


def one_look(snapshots: int, setup: Setup) -> Experiment:
    """A single look of the setup's seed, which for a frozen method is its whole array."""
    processor = Processor.of(setup)
    processor = replace(processor, settings=replace(processor.settings, estimator=fas.estimate))
    if setup.method.is_frozen:  # its ports stand on no stages, whose errors a calibration may hold
        manifold = replace(processor.manifold, positions=None, position_covariance_m2=None)
        processor = replace(processor, manifold=manifold)
    aperture = processor.manifold.at(processor.constraints.seed_m)
    aperture = _APERTURES.get(fingerprint(aperture), lambda: aperture)
    return partial(_trial, processor, aperture, world_model(setup), snapshots)


def _trial(
    processor: Processor,
    aperture: fas.Aperture,
    model: emulator.WorldModel,
    snapshots: int,
    seed: int,
    index: int,
) -> Trial:
    rng = np.random.default_rng(np.random.SeedSequence(seed, spawn_key=(index,)))
    world, constraints = emulator.World(model, rng), processor.constraints
    covariance = long_look(world, constraints.seed_ports, snapshots, rng)
    look = fas.Look(aperture, covariance, snapshots)
    estimate = processor.settings.estimate(look)
    duration_s = snapshots * model.snapshot_period_s
    frame = hil.Frame(
        estimate=estimate,
        survey=fas.Survey(look, len(estimate.uv), estimate),
        looks=(look,),
        snapshots=(),
        plan=fas.Plan(constraints.standby_m),
        reason="This array takes one look and does not move.",
        start_s=0.0,
        timeline=(hil.Event("seed", 0.0, duration_s),),
        deadline_missed=duration_s > processor.settings.coherence_time_s * (1 + 1e-9),
    )
    return Trial.of(frame, world.scene.sources_at(duration_s))
