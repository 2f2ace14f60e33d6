"""A report on each instrument of a setup: `faslab.check`."""

import itertools
import re
from dataclasses import asdict, dataclass, field

import numpy as np

from fas.arguments import checked
from fas.arrays import lengths
from fas.presenting import Tabular
from faslab.bench.real_instruments import RealInstruments
from faslab.results.documents import Document
from faslab.setup.loading import SetupLike, as_setup
from faslab.setup.model import Setup
from faslab.setup.tables.instruments import InstrumentSection, StageSection
from hil import InstrumentError
from hil.motion.mounts import ON_TRUST, MountedStage, in_mm


@dataclass
class Finding:
    """What one instrument said.

    Attributes:
        name: "vna", "switch", "receiver" or "stage of port N".
        driver: As in the setup.
        address: As in the setup.
        details: Its identity, and its settings and state that matter.
        position_m: Where a stage says its port is, in array coordinates, if it knows.
        warnings: What may get in the way of a run.
        fault: Why it cannot be used, if it cannot.
    """

    name: str
    driver: str
    address: str = ""
    details: dict[str, str] = field(default_factory=dict)
    position_m: list[float] | None = None
    warnings: list[str] = field(default_factory=list)
    fault: str | None = None


@dataclass(frozen=True)
class Checkup(Tabular):
    """A finding for each instrument, and warnings about the bench as a whole."""

    instruments: tuple[Finding, ...]
    warnings: tuple[str, ...]

    @property
    def faults(self) -> list[str]:
        """Why some instruments cannot be used; empty if all can."""
        return [finding.fault for finding in self.instruments if finding.fault]

    def document(self) -> Document:
        """What `faslab check --json` prints."""
        return {"ok": not self.faults} | asdict(self)


@checked
def check(setup: SetupLike) -> Checkup:
    """Connect to each real instrument and ask about it. A fault of one does not hide the others."""
    setup = as_setup(setup)
    tables = setup.instruments
    real_stages = {table.port: table for table in tables.real_stages}
    stages = [
        real_stages.get(port) or StageSection(driver="emulated", port=port)
        for port in (setup.constraints().movable + 1).tolist()
    ]
    with RealInstruments(setup) as instruments:
        findings = [
            _examine(setup, instruments, table)
            for table in (tables.vna, tables.switch, tables.chosen_receiver, *stages)
        ]
    return Checkup(tuple(findings), tuple(bench_warnings(setup)))


def bench_warnings(setup: Setup) -> list[str]:
    """What is odd about a setup's mix of instruments, for running frames."""
    tables = setup.instruments
    switched = tables.chosen_receiver.driver == "switched"
    oddities = {
        "The VNA is real but the switch is not, so frames use an emulated receiver.": (
            tables.vna.is_real and tables.receiver is None and not switched
        ),
        "Some stages are emulated, and a real receiver cannot see them move.": (
            tables.snapshots_are_real and len(tables.real_stages) < len(setup.constraints().movable)
        ),
        "A switched receiver hears one transmitter, so further sources can only be its echoes. "
        "Set frame.sources = 1.": (
            (switched or tables.chosen_receiver.through_switch) and (setup.frame.sources or 1) > 1
        ),
        f"The clock runs {tables.speed_up:g} times too fast for real instruments; "
        "instruments.speed_up is only for a served bench.": tables.speed_up != 1,
        "emulator.faults strike only on the bench that `faslab serve` makes of this setup.": (
            bool(setup.emulator.faults)
        ),
    }
    return [warning for warning, applies in oddities.items() if applies]


def _examine(setup: Setup, instruments: RealInstruments, table: InstrumentSection) -> Finding:
    finding = Finding(table.label.lower(), table.driver, table.address)
    if not table.is_real:
        return finding
    try:
        if isinstance(table, StageSection):
            _examine_stage(setup, instruments.stage(table), finding)
        else:
            finding.details = instruments.open(table).describe()
    except InstrumentError as error:
        finding.fault = str(error)
    else:
        if not re.search(table.entry.maker, finding.details["identity"], re.IGNORECASE):
            finding.warnings.append(f"The {finding.name} may not suit the driver {table.driver!r}.")
    return finding


def _examine_stage(setup: Setup, stage: MountedStage, finding: Finding) -> None:
    constraints = setup.constraints()
    index = stage.port - 1
    the_stage = f"The {finding.name}"
    status = stage.status()
    finding.details = stage.driver.describe()
    if status.moving:
        finding.warnings.append(f"{the_stage} is moving or held. A run would stop it first.")
        return
    if status.referenced:
        finding.position_m = status.position_m.tolist()
        finding.details["position"] = in_mm(status.position_m)
        if lengths(status.position_m - constraints.standby_m[index]) > stage.tolerance_m:
            standby = in_mm(constraints.standby_m[index])
            finding.warnings.append(f"{the_stage} is not at standby, {standby}, where runs begin.")
    else:
        finding.warnings.append(f"{the_stage} is not homed. Run `faslab home`.")
    if hasattr(stage.driver, "cautions"):
        cautions = stage.driver.cautions(setup.actuator.mechanics().profile)
        finding.warnings += [f"{the_stage} {caution}" for caution in cautions]
    if stage.position_is_on_trust:
        finding.warnings.append(f"{the_stage} {ON_TRUST}")
    corners_m = np.array(list(itertools.product(*constraints.within_travel_m[index].T)))
    if (beyond_m := stage.overtravel_m(corners_m)) > stage.tolerance_m:
        finding.warnings.append(
            f"{the_stage} falls {beyond_m * 1e3:.4g} mm short of its port's reach. Check its "
            "origin, or narrow array.reach."
        )
