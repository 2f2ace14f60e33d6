"""A frame's plan and duration, with nothing connected: `faslab.dry_run`."""

from dataclasses import dataclass
from os import PathLike

import fas
import hil
from fas.arguments import checked
from fas.presenting import Presentable
from faslab.bench.assembly import Processor
from faslab.bench.opening import open_bench
from faslab.results.documents import Document, plan_document
from faslab.setup.loading import SetupLike, as_setup
from hil.motion.clearance import Clearance


@dataclass(frozen=True, eq=False)
class DryRun(Presentable):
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


@checked
def dry_run(
    setup: SetupLike, *, calibration: str | PathLike[str] | None = None, seed: int = 0
) -> DryRun:
    """Rehearse one frame with every instrument emulated. Nothing is connected to."""
    setup = as_setup(setup, calibration)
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
    if tables.real_stages and type(frame.plan) is fas.Plan:  # a tour is cleared leg by leg
        Clearance(frame.plan, setup.array.min_spacing_m)
    return DryRun(frame)
