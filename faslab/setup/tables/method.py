"""The [method] table: which array and estimator a run uses, ours or one to compare it with."""

from dataclasses import replace
from functools import lru_cache
from typing import Annotated, Literal, Self, TypeAlias

import numpy as np
from pydantic import Field, model_validator

import fas
import hil
from fas.arrays import Real
from fas.baselines import layouts
from fas.baselines.estimators import LocalMl, SectorMusic, SeededMl
from fas.baselines.sector import Sector
from faslab.setup.quantities import PositiveLength
from faslab.setup.section import Number, Section
from faslab.setup.tables.array import ArraySection
from faslab.setup.tables.design import DesignSection
from faslab.setup.tables.frame import FrameSection
from hil.policies.baselines import ClosedGate, FixedMove, RandomMove

Name: TypeAlias = Literal[
    "fas",
    "seeded_fas_ml",
    "fas_music",
    "all_movable",
    "random",
    "seed_only",
    "upa",
    "upa_music",
    "upa_ml",
    "sparse_music",
    "sparse_ml",
    "frozen",
]

_ESTIMATORS: dict[str, type[SectorMusic | LocalMl | SeededMl]] = {
    "seeded_fas_ml": SeededMl,
    "fas_music": SectorMusic,
    "upa_music": SectorMusic,
    "upa_ml": LocalMl,
    "sparse_music": SectorMusic,
    "sparse_ml": LocalMl,
}
_SPARSE_PITCH = 1.25  # wavelengths
_PRIOR_SAMPLES = 64
_PRIOR_SNR_DB = 15.0  # any would do: it only shifts log det by a constant
_PRIOR_SOURCES = 2  # when the frame's count is "auto"


class MethodSection(Section):
    """The method, and what a baseline has to be told. All have the ports of [array]."""

    name: Name = "fas"
    prior: Literal["seed", "sector"] = "seed"
    sector_centre: tuple[Number, Number] = Sector.centre_uv
    sector_size: tuple[Number, Number] | None = None
    sparse_pitch_m: PositiveLength | None = None
    actuated_ports: Annotated[int, Field(strict=True, ge=0)] | None = None

    @property
    def is_frozen(self) -> bool:
        """Whether all the ports are fixed for good, in a layout of the method's own."""
        return self.name.startswith(("upa", "sparse", "frozen"))

    @property
    def takes_one_look(self) -> bool:
        """Whether a frame is a single look, with nothing to decide and no move."""
        return self.is_frozen or self.name == "seed_only"

    def constraints(
        self, array: ArraySection, frame: FrameSection, design: DesignSection
    ) -> fas.Constraints:
        """The array that the method uses. A frozen one is all seed."""
        own = array.constraints()
        if self.is_frozen:
            layout_m = self._frozen_layout_m(array, frame, design)
            return fas.Constraints(layout_m, array.ports, own.region_m, own.min_spacing_m)
        count = array.ports if self.name == "all_movable" else self.actuated_ports
        return own if count is None else layouts.with_actuators(own, count)

    def frame_settings(self, array: ArraySection, frame: FrameSection) -> hil.FrameSettings:
        """The frame with the method's gate and estimator. A single look gets all the snapshots."""
        settings = frame.settings()
        if self.name in _ESTIMATORS:
            settings = replace(settings, estimator=_ESTIMATORS[self.name](self.sector(array)))
        if self.name == "seeded_fas_ml" and "gate" not in frame.model_fields_set:
            return replace(settings, gate=fas.PeakGate(frame.gate_threshold_db))
        if self.takes_one_look:
            snapshots = settings.seed_snapshots + settings.refine_snapshots
            return replace(settings, seed_snapshots=snapshots, gate=ClosedGate())
        return settings

    def policy(
        self, array: ArraySection, frame: FrameSection, online: hil.OnlineDesign
    ) -> hil.LayoutPolicy | None:
        """The method's own way to choose a layout, or None if it adapts to the seed as usual."""
        if self.name == "random":
            return RandomMove(online.constraints, online.mechanics)
        if self.prior == "seed" or self.takes_one_look:
            return None
        snapshots = frame.seed_snapshots, frame.refine_snapshots
        return FixedMove(online.plan_for(self.sector_prior(array, frame), snapshots))

    def sector(self, array: ArraySection) -> Sector:
        """Where sources are expected: by default the sky, or one period of a sparse grid."""
        size = 2.0
        if self.name.startswith("sparse"):
            size = min(array.wavelength_m / self._sparse_pitch_m(array), size)
        return Sector(self.sector_centre, self.sector_size or (size, size))

    def sector_prior(self, array: ArraySection, frame: FrameSection) -> fas.Sources:
        """The scenes that a layout for the whole sector is designed on; the same each time."""
        count, rng = frame.sources or _PRIOR_SOURCES, np.random.default_rng(0)
        return self.sector(array).prior(count, _PRIOR_SNR_DB, _PRIOR_SAMPLES, rng)

    def check(self, array: ArraySection, frame: FrameSection, design: DesignSection) -> None:
        """Raise ValueError, naming the key, if the method cannot be built on this array."""
        if (self.actuated_ports or 0) > array.ports:
            raise ValueError(
                f"method.actuated_ports: the array has {array.ports} ports, so no more can move"
            )
        if self.name.startswith("sparse"):
            try:
                self.constraints(array, frame, design)
            except fas.InputError as error:
                raise ValueError(f"method.sparse_pitch does not suit the array. {error}") from None

    @model_validator(mode="after")
    def _sector_is_visible(self) -> Self:
        Sector(self.sector_centre, self.sector_size or Sector.size_uv)
        return self

    def _frozen_layout_m(
        self, array: ArraySection, frame: FrameSection, design: DesignSection
    ) -> Real:
        if self.name == "frozen":
            return _designed_layout_m(self, array, frame, design).copy()
        if self.name.startswith("sparse"):
            return layouts.uniform_grid(array.ports, self._sparse_pitch_m(array))
        if array.seed_m is not None:
            return layouts.uniform_grid(array.ports, array.wavelength_m / 2)
        return fas.standby_layout(
            array.seed_side,
            array.free_ports,
            array.wavelength_m / 2,
            array.seed_origin_m,
            array.region_m,
        )

    def _sparse_pitch_m(self, array: ArraySection) -> float:
        widest_m = min(array.region_m) / (layouts.grid_side(array.ports) - 1)
        return self.sparse_pitch_m or min(_SPARSE_PITCH * array.wavelength_m, widest_m)


@lru_cache(maxsize=8)  # the receiver, the emulator and the report each ask for the array
def _designed_layout_m(
    method: MethodSection, array: ArraySection, frame: FrameSection, design: DesignSection
) -> Real:
    return layouts.frozen_layout(
        fas.Manifold(array.frequency_hz),
        array.constraints(),
        method.sector_prior(array, frame),
        design.settings(array.wavelength_m),
    )
