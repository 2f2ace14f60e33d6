"""Frames of an array that does not move, with any number of snapshots."""

from dataclasses import replace
from functools import lru_cache, partial

import numpy as np

import emulator
import fas
import hil
from emulator.sample_covariance import long_look
from faslab.bench.assembly import Processor, world_model
from faslab.results.trials import Trial
from faslab.setup.model import Setup
from faslab.studies.runner import BATCH_TRIALS, Experiment
from hil.policies.reuse import Designs, fingerprint

_APERTURES: Designs[fas.Aperture] = Designs(most=4)  # one object for like cases keeps its grids


def one_look(snapshots: int, setup: Setup) -> Experiment:
    """A single look of the setup's seed, which for a frozen method is its whole array."""
    processor = Processor.of(setup)
    if setup.method.is_frozen:  # its ports stand on no stages, whose errors a calibration may hold
        manifold = replace(processor.manifold, positions=None, position_covariance_m2=None)
        processor = replace(processor, manifold=manifold)
    aperture = processor.manifold.at(processor.constraints.seed_m)
    aperture = _APERTURES.get(fingerprint(aperture), lambda: aperture)
    block = lru_cache(maxsize=1)(
        partial(_block, processor, aperture, world_model(setup), snapshots)
    )
    return lambda seed, index: block(seed, index // BATCH_TRIALS)[index % BATCH_TRIALS]


def _block(
    processor: Processor,
    aperture: fas.Aperture,
    model: emulator.WorldModel,
    snapshots: int,
    seed: int,
    block: int,
) -> list[Trial]:
    """Trials that are estimated together. They are always the same ones, whichever is asked for."""
    settings, constraints = processor.settings, processor.constraints
    duration_s = snapshots * model.snapshot_period_s
    truths, covariances = [], []
    for index in range(block * BATCH_TRIALS, (block + 1) * BATCH_TRIALS):
        rng = np.random.default_rng(np.random.SeedSequence(seed, spawn_key=(index,)))
        world = emulator.World(model, rng)
        covariances.append(long_look(world, constraints.seed_ports, snapshots, rng))
        truths.append(world.scene.sources_at(duration_s))
    estimates = fas.estimate_frames(
        fas.Look(aperture, np.array(covariances), snapshots),
        sources=settings.sources,
        range_m=settings.range_m,
        echoes=settings.echoes,
    )
    parked, trials = fas.Plan(constraints.standby_m), []
    for covariance, estimate, truth in zip(covariances, estimates, truths, strict=True):
        look = fas.Look(aperture, covariance, snapshots)
        frame = hil.Frame(
            estimate=estimate,
            survey=fas.Survey(look, len(estimate.uv), estimate),
            looks=(look,),
            snapshots=(),
            plan=parked,
            reason="This array takes one look and does not move.",
            start_s=0.0,
            timeline=(hil.Event("seed", 0.0, duration_s),),
            deadline_missed=duration_s > settings.coherence_time_s * (1 + 1e-9),
        )
        trials.append(Trial.of(frame, truth))
    return trials
