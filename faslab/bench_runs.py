"""Frames on instruments, one after another, and their rehearsal: `faslab.dry_run`."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

import fas
import hil
from faslab.assembly import Processor
from faslab.benches import open_bench
from faslab.documents import Document, plan_document
from faslab.setup.model import Setup
from faslab.trials import Trial
from hil.clearance import Clearance
from hil.instruments import RfBench
from hil.slip import SlipWatch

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


@dataclass(frozen=True, eq=False)
class DryRun:
    """What a frame would do, if the sources are where the scene has them."""

    frame: hil.Frame

    @property
    def duration_s(self) -> float:
        """The time until the ports are back at standby."""
        return max(event.end_s for event in self.frame.timeline)

    def document(self) -> Document:
        """What `faslab run --dry-run --json` prints."""
        return plan_document(self.frame.plan) | {
            "dry_run": True,
            "moved": self.frame.moved,
            "reason": self.frame.reason,
            "closest_approach_m": self.frame.plan.closest_approach_m,
            "times_s": self.frame.times_s,
            "duration_s": self.duration_s,
            "deadline_missed": self.frame.deadline_missed,
        }


def dry_run(setup: Setup, *, seed: int = 0) -> DryRun:
    """Rehearse one frame with every instrument emulated. Nothing is connected to."""
    if not setup.scene.sources:
        raise fas.InputError(
            f"{setup.path}: a dry run plans for scene.sources, which is empty. Say there roughly "
            "where the transmitter is."
        )
    tables, stand_ins = setup.instruments, {}
    if tables.chosen_receiver.driver == "switched":
        settling_time = f"{tables.switch.settling_time_s!r} s"
        stand_ins["receiver"] = {"driver": "switched"}
        stand_ins["switch"] = {"driver": "emulated", "settling_time": settling_time}
    rehearsal = setup.with_values({"instruments": stand_ins})
    with open_bench(rehearsal, seed=seed) as bench:
        frame = Processor.of(rehearsal).controller(bench).run_frame()
    if tables.real_stages:
        Clearance(frame.plan, setup.array.min_spacing_m)
    return DryRun(frame)


def _slip_watch(setup: Setup, bench: RfBench) -> SlipWatch | None:
    tables, receiver = setup.instruments, setup.instruments.chosen_receiver
    by_hand = receiver.driver == "switched" and tables.switch.driver == "manual"
    can_see = tables.snapshots_are_real and not by_hand and SlipWatch.suits(setup.constraints())
    if not (tables.real_stages and receiver.slip_check and can_see):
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
