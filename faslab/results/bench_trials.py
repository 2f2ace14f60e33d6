"""Frames on instruments, one after another."""

import math
from collections.abc import Iterator

import numpy as np

import fas
from faslab.bench.assembly import Processor
from faslab.bench.opening import open_bench
from faslab.results.trials import Trial
from faslab.setup.model import Setup
from hil.instruments import RfBench
from hil.motion.lost_steps import SlipWatch

_SLIP_SNAPSHOTS = 4  # times those of a refinement look
_MOST_SLIP_SNAPSHOTS = 4096
_UNREMARKABLE_SLIP = 0.02  # wavelengths: backlash and the like
_REPEATABILITIES = 7  # five standard deviations of the difference of two stops


def needs_bench(setup: Setup) -> bool:
    """Whether frames must go through instruments, and so cannot each have a world of their own."""
    return setup.instruments.any_real or setup.instruments.chosen_receiver.driver == "switched"


def bench_trials(setup: Setup, processor: Processor, trials: int, seed: int) -> Iterator[Trial]:
    """Run frames, scored against the scene if the setup states one that holds still."""
    scene = setup.scene.scene()
    truth = fas.Sources.at([], []) if scene.drift_deg_s.any() else scene.sources
    with open_bench(setup, seed=seed) as bench:
        controller, watch = processor.controller(bench), _slip_watch(setup, bench)
        for _ in range(trials):
            frame = controller.run_frame()
            if watch is not None and frame.moved:
                watch.check(frame.estimate.uv)
            yield Trial.of(frame, truth)


def _slip_watch(setup: Setup, bench: RfBench) -> SlipWatch | None:
    tables, receiver = setup.instruments, setup.instruments.chosen_receiver
    by_hand = receiver.driver == "switched" and tables.switch.driver == "manual"
    can_see = tables.snapshots_are_real and not by_hand and SlipWatch.suits(setup.constraints())
    if setup.scans or not (tables.real_stages and receiver.slip_check and can_see):
        return None
    wavelength_m = setup.array.wavelength_m
    scatter_m = math.sqrt(np.linalg.eigvalsh(setup.actuator.position_covariance_m2).max())
    return SlipWatch(
        bench.receiver,
        setup.constraints(),
        wavelength_m,
        snapshots=min(_SLIP_SNAPSHOTS * setup.frame.refine_snapshots, _MOST_SLIP_SNAPSHOTS),
        allowed_m=_UNREMARKABLE_SLIP * wavelength_m
        + _REPEATABILITIES * scatter_m
        + setup.actuator.backlash_m,
        still=bool(setup.scene.sources) and not setup.scene.scene().drift_deg_s.any(),
    )
