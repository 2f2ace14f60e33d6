"""One frame, scored against the truth."""

import math
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

import emulator
import fas
import hil
from fas.bounds import both_crbs_deg, joint_information
from fas.presenting import Presentable
from faslab.bench.assembly import Processor
from faslab.results.documents import Document, frame_document
from hil.policies.reuse import Designs, key_of

_BOUNDS: Designs[tuple[float, ...]] = Designs(most=16)


@dataclass(frozen=True, eq=False)
class Trial(Presentable):
    """A frame and how well it did. With no true sources, the bounds are NaN.

    Attributes:
        frame: What the controller did and found.
        truth: The sources, where they were when the frame ended.
        score: The error for each of them.
        covered: Whether each lies inside the 95% region reported for it.
        crb_deg: The bound for the looks that this frame took, with positions known and no echoes.
            A near source's range counts as unknown if the frame fitted it.
        hybrid_crb_deg: The same, counting the position errors that the receiver allows for.
        great_circle_crb_deg: The first bound, as an angle on the sky.
    """

    frame: hil.Frame
    truth: fas.Sources
    score: fas.Score
    covered: tuple[bool, ...] = ()
    crb_deg: float = math.nan
    hybrid_crb_deg: float = math.nan
    great_circle_crb_deg: float = math.nan

    @classmethod
    def of(cls, frame: hil.Frame, truth: fas.Sources) -> Self:
        """Score a frame."""
        estimate = frame.estimate
        score = fas.score(estimate.uv, truth.uv)
        if truth.count == 0:
            return cls(frame, truth, score)
        covered = [False] * truth.count
        if len(estimate.uv):
            covered = estimate.covers(truth.uv, score.matched).tolist()
        return cls(frame, truth, score, tuple(covered), *_bounds_deg(frame, truth, score))

    def without_snapshots(self) -> Self:
        """The trial without its raw samples, which are most of its size."""
        return replace(self, frame=replace(self.frame, snapshots=()))

    def document(self) -> Document:
        """The frame as JSON holds it, with its errors."""
        return frame_document(self.frame) | {
            "truth_uv": self.truth.uv.tolist(),
            "truth_range_m": self.truth.range_m.tolist(),
            "error_deg": self.score.error_deg.tolist(),
            "crb_deg": self.crb_deg,
        }


def emulate_trial(processor: Processor, model: emulator.WorldModel, seed: int, index: int) -> Trial:
    """Run one frame in a fresh world, whose random stream depends only on `seed` and `index`."""
    rng = np.random.default_rng(np.random.SeedSequence(seed, spawn_key=(index,)))
    world = emulator.World(model, rng)
    frame = processor.controller(emulator.emulated_bench(world)).run_frame()
    return Trial.of(frame, world.scene.sources_at(frame.start_s + frame.times_s["total"]))


def _bounds_deg(frame: hil.Frame, truth: fas.Sources, score: fas.Score) -> tuple[float, ...]:
    """A `Trial`'s three. In a still scene, the frames that share a layout share them too."""
    apertures = tuple(look.aperture for look in frame.independent_looks)
    snapshots = tuple(look.n_snapshots or 0 for look in frame.independent_looks)
    unknown = np.zeros(truth.count, bool)
    if truth.is_near:
        fitted = np.append(frame.estimate.range_std_m > 0, False)  # the last is for no match
        unknown = fitted[score.matched] & np.isfinite(truth.range_m)

    def bounds_deg(*, hybrid: bool) -> tuple[float, float]:
        information = joint_information(
            apertures, truth, snapshots, hybrid=hybrid, unknown_range=unknown
        )
        return both_crbs_deg(information, truth.uv)

    def all_three_deg() -> tuple[float, ...]:
        crb_deg, on_sky_deg = bounds_deg(hybrid=False)
        is_uncertain = any(len(aperture.shifts.ports) for aperture in apertures)
        return crb_deg, bounds_deg(hybrid=True)[0] if is_uncertain else crb_deg, on_sky_deg

    return _BOUNDS.get((apertures, snapshots, key_of(truth), unknown.tobytes()), all_three_deg)
