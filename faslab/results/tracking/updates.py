"""One update of a track, beside the truth if that is known."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np
from scipy.optimize import linear_sum_assignment

import emulator
import fas
from fas.arrays import Mask, Real
from fas.presenting import Presentable
from faslab.results.documents import Document, estimate_documents
from hil.tracking.controller import Update


@dataclass(frozen=True, eq=False)
class TrackUpdate(Update, Presentable):
    """The tracks after one look.

    Attributes:
        scene_uv: Where all the scene's sources are at `time_s`, (S, 2), if that is known.
        on_air: Which of them transmit then, (S,).
    """

    scene_uv: Real | None = None
    on_air: Mask | None = None

    @classmethod
    def of(cls, update: Update, scene: emulator.Scene | None) -> Self:
        """The controller's update with the truth, from a scene that runs on the bench's clock."""
        if scene is None:
            return cls(update.tracks, update.layout_m, update.move, update.start_s)
        time_s = update.start_s + update.tracks.time_s
        truth = scene.uv_at(time_s), scene.on_air(time_s)
        return cls(update.tracks, update.layout_m, update.move, update.start_s, *truth)

    @property
    def time_s(self) -> float:
        """The moment that it describes, from the start of tracking: the middle of its look."""
        return self.tracks.time_s

    @property
    def truth_uv(self) -> Real | None:
        """Where the sources that are on the air really are, if that is known."""
        return None if self.scene_uv is None else self.scene_uv[self.on_air]

    @cached_property
    def errors_deg(self) -> Real:
        """The angle from each of the scene's sources to each track, (S, L)."""
        scene_uv = np.empty((0, 2)) if self.scene_uv is None else self.scene_uv
        return fas.great_circle_deg(scene_uv[:, None], self.tracks.estimate.uv)

    @cached_property
    def matches(self) -> dict[int, int]:
        """Each source's track, by their rows: those on the air, paired with those not lost."""
        if self.on_air is None:
            return {}
        sources, held = np.flatnonzero(self.on_air).tolist(), self.tracks.held
        pairs = linear_sum_assignment(self.errors_deg[sources][:, held] ** 2)
        return {sources[source]: held[row] for source, row in zip(*pairs, strict=True)}

    def document(self) -> Document:
        """Its entry under `updates` in `faslab track --json`."""
        return update_documents([self])[0]


def update_documents(updates: Sequence[TrackUpdate]) -> list[Document]:
    """The entries of many updates, which are quicker to work out together."""
    documents = []
    estimates = estimate_documents(update.tracks.estimate for update in updates)
    for update, document in zip(updates, estimates, strict=True):
        tracks = update.tracks
        own = tracks.ids, tracks.states, tracks.rates_uv_s.tolist(), tracks.rate_deg_s.tolist()
        for source, number, state, rate_uv_s, rate_deg_s in zip(
            document["sources"], *own, strict=True
        ):
            source |= {"id": number, "state": state.value}
            source |= {"rate_uv_s": rate_uv_s, "rate_deg_s": rate_deg_s}
            source["far_bias_deg"] = None  # a track's range is never held at infinity
        for echo in document["echoes"]:
            echo["id"] = tracks.ids[echo["source"] - 1]
        document["moving_ports"] = list(update.move.ports) if update.move else []
        if (truth_uv := update.truth_uv) is not None:
            document["truth_uv"] = truth_uv.tolist()
        documents.append({"time_s": tracks.time_s} | document)
    return documents
