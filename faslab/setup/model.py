"""A whole setup: its tables, checked against each other."""

import copy
import json
from collections.abc import Mapping
from pathlib import Path
from typing import Any, Literal, Self

from pydantic import PrivateAttr, ValidationError, model_validator

from fas import Constraints, InputError, Manifold
from fas.arguments import checked
from fas.presenting import Presentable
from faslab.setup.overrides import set_value
from faslab.setup.quantities import parse_quantity
from faslab.setup.scans import require_scannable, require_separable
from faslab.setup.section import Section
from faslab.setup.sizes import require_design_in_limits, require_frame_in_limits
from faslab.setup.tables.actuator import ActuatorSection
from faslab.setup.tables.array import ArraySection
from faslab.setup.tables.calibration import CalibrationSection
from faslab.setup.tables.design import DesignSection
from faslab.setup.tables.emulator import EmulatorSection
from faslab.setup.tables.frame import FrameSection
from faslab.setup.tables.instruments import InstrumentsSection
from faslab.setup.tables.method import MethodSection
from faslab.setup.tables.scene import SceneSection
from faslab.setup.tables.track import TrackSection
from faslab.setup.toml_limits import require_tables_in_limits

_DISPLACED_ARRAY_KEYS = {"array.seed": "seed_side", "array.seed_side": "seed"}
_PLAINER = {
    "missing": "this key is required",
    "model_type": "should be a table",
    "tuple_type": "should be a list",
}


class Setup(Section, Presentable):
    """A bench and a job for it. Get one from `load_setup`; vary it with `with_values`."""

    format_version: Literal[1] = 1
    array: ArraySection
    scene: SceneSection = SceneSection()
    frame: FrameSection = FrameSection()
    track: TrackSection = TrackSection()
    actuator: ActuatorSection = ActuatorSection()
    design: DesignSection = DesignSection()
    method: MethodSection = MethodSection()
    calibration: CalibrationSection = CalibrationSection()
    emulator: EmulatorSection = EmulatorSection()
    instruments: InstrumentsSection = InstrumentsSection()

    _document: dict[str, Any] = PrivateAttr()
    _path: Path = PrivateAttr()

    @classmethod
    def from_document(
        cls,
        document: Mapping[str, Any],
        values: Mapping[str, Any] | None = None,
        path: Path = Path("setup"),
    ) -> Self:
        """Check tables as TOML would give them, after setting any dotted keys in `values`.

        `path` names the setup in messages, and files that it refers to are found beside it.
        """
        tables = copy.deepcopy(dict(document))
        for key, value in (values or {}).items():
            set_value(tables, key, value)
            if key in _DISPLACED_ARRAY_KEYS:
                tables["array"].pop(_DISPLACED_ARRAY_KEYS[key], None)
        try:
            require_tables_in_limits(tables)
        except InputError as error:
            raise InputError(f"{path}: {error}") from None
        context = {"wavelength_m": _wavelength_m(tables), "folder": path.parent}
        try:
            setup = cls.model_validate(tables, context=context)
        except ValidationError as error:
            raise InputError(f"{path}: {_first_problem(error)}") from None
        setup._document, setup._path = tables, path
        return setup

    @property
    def document(self) -> dict[str, Any]:
        """A copy of the tables as they were written, units and all."""
        return copy.deepcopy(self._document)

    @property
    def path(self) -> Path:
        """The file that it came from."""
        return self._path

    def rows(self) -> list[tuple[str, str]]:
        """Each dotted key with its value as it was written, for people to read."""
        return [
            (f"{section}.{key}", json.dumps(value, ensure_ascii=False, default=str))
            for section, table in self._document.items()
            if isinstance(table, dict)
            for key, value in table.items()
        ]

    @checked
    def with_values(self, values: Mapping[str, Any]) -> Self:
        """A copy with some keys changed, as in `{"scene.snr_db": 5, "actuator.speed": "1 m/s"}`."""
        return self.from_document(self._document, values, self._path)

    @property
    def scans(self) -> bool:
        """Whether one antenna stands in for many ports. A frozen baseline has them all."""
        return self.array.scan != "none" and not self.method.is_frozen

    def constraints(self) -> Constraints:
        """The antennas that frames run on: those of [array], unless the method has its own."""
        return self.array.antennas() if self.scans else self.places()

    def places(self) -> Constraints:
        """The ports that layouts are designed for. Only in a scan are they not the antennas."""
        return self.method.constraints(self.array, self.frame, self.design)

    @model_validator(mode="before")
    @classmethod
    def _vna_receives_a_scan(cls, tables: Any) -> Any:
        """With no fixed antenna, a VNA that the setup names is the receiver."""
        match tables:
            case {"array": {"scan": "all"} as array, "instruments": {"vna": _} as instruments} if (
                array.get("phase_reference") != "antenna"
            ):
                return tables | {"instruments": {"receiver": {"driver": "switched"}} | instruments}
        return tables

    @model_validator(mode="after")
    def _scan_can_do_the_job(self) -> Self:
        if self.scans:
            require_scannable(self.array, self.actuator, self.frame, self.method)
            require_separable(self.array, self.scene, self.frame, self.instruments)
        return self

    @model_validator(mode="after")
    def _is_within_limits(self) -> Self:
        require_frame_in_limits(self.array, self.scene, self.frame)
        require_design_in_limits(
            self.array, self.scene, self.frame, self.actuator, self.design, self.method
        )
        return self

    @model_validator(mode="after")
    def _method_suits_the_array(self) -> Self:
        self.method.check(self.array, self.frame, self.design)
        return self

    @model_validator(mode="after")
    def _seed_supports_the_sources(self) -> Self:
        most = self.array.seed_ports - 1
        if self.frame.sources is not None and self.frame.sources > most:
            raise ValueError(
                f"frame.sources: a seed of {most + 1} ports supports at most {most} sources, not "
                f"{self.frame.sources}; look for fewer, or enlarge array.seed_side or array.seed"
            )
        return self

    @model_validator(mode="after")
    def _room_holds_the_bench(self) -> Self:
        self.scene.check_room(self.array.constraints(), self.array.wavelength_m)
        return self

    @model_validator(mode="after")
    def _faults_name_real_ports(self) -> Self:
        antennas = self.array.antennas()
        self.emulator.check_ports(antennas.seed_ports, len(antennas.standby_m))
        return self

    @model_validator(mode="after")
    def _instruments_suit_the_array(self) -> Self:
        if "instruments" in self.model_fields_set:
            antennas = self.constraints()
            movable_ports = (antennas.movable + 1).tolist()
            self.instruments.check(movable_ports, self.actuator.kind, len(antennas.standby_m))
        return self


def _wavelength_m(tables: dict[str, Any]) -> float | None:
    """The length of `lambda`. If the frequency is at fault, validation says so first."""
    try:
        return Manifold(parse_quantity(tables["array"]["frequency"], "frequency")).wavelength_m
    except (KeyError, TypeError, InputError):
        return None


def _first_problem(error: ValidationError) -> str:
    problem = error.errors()[0]
    key = "".join(
        f"[{part + 1}]" if isinstance(part, int) else f".{part}" for part in problem["loc"]
    )
    if problem["type"] == "value_error":
        message = str(problem["ctx"]["error"])
    elif problem["type"] == "missing" and key.endswith("]"):
        message = "the list is too short, and lacks this entry"
    elif problem["type"] in _PLAINER:
        message = _PLAINER[problem["type"]]
    else:
        message = f"{problem['msg'].removeprefix('Input ')}, not {problem['input']!r}"
    return f"{key.lstrip('.')}: {message}".removeprefix(": ").rstrip(".") + "."
