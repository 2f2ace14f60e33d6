"""Checking that a calibration still holds: `faslab.verify`."""

import math
from contextlib import nullcontext
from dataclasses import asdict, dataclass, replace
from datetime import UTC, datetime
from os import PathLike
from pathlib import Path

from threadpoolctl import threadpool_limits

from calib.calibration import Calibration
from calib.folder.reading import read_manifest
from calib.measuring.baseline import read_baseline
from calib.store import load_calibration
from calib.verifying.check import Check
from calib.verifying.findings import Finding
from calib.verifying.gains import GainChange, compare_gains
from calib.verifying.probes import compare_probes
from fas import InputError
from fas.arguments import checked
from fas.arrays import Complex
from fas.presenting import Tabular
from fasio.progress import Progress, unreported
from faslab.api.calibrate import campaign_of, claim_calibration, store
from faslab.bench.opening import open_bench
from faslab.results.documents import Document
from faslab.setup.loading import SetupLike, as_setup
from faslab.setup.model import Setup


@dataclass(frozen=True)
class Verification(Tabular):
    """What a check found.

    Attributes:
        findings: What has changed since the calibration.
        unchecked: What could not be checked, and why.
        least_shift_m: The least shift that would show in any stage, if they were checked.
        least_phase_deg: The least change that would show in any channel, likewise.
        duration_s: On the bench's clock.
        refreshed: The file with new gains, if one was written.
    """

    findings: tuple[Finding, ...]
    unchecked: tuple[str, ...]
    least_shift_m: float | None
    least_phase_deg: float | None
    duration_s: float
    refreshed: Path | None = None

    @property
    def passed(self) -> bool:
        """Whether the calibration holds, as far as it was checked."""
        return not self.findings

    def document(self) -> Document:
        """What `faslab verify --json` prints."""
        refreshed = self.refreshed and str(self.refreshed)
        return {"passed": self.passed, **asdict(self), "refreshed": refreshed}


@checked
def verify(
    setup: SetupLike,
    *,
    calibration: str | PathLike[str] | None = None,
    refresh: str | PathLike[str] | None = None,
    seed: int = 0,
    progress: Progress = unreported,
    force: bool = False,
) -> Verification:
    """Compare a setup's bench with its `calibration.file`. The probes must not have been moved.

    Args:
        setup: The one that the calibration was made with.
        calibration: A file, in place of the setup's `calibration.file`.
        refresh: Where to write the calibration with today's gains. Nothing is written if a stage,
            an antenna or a probe has changed, or a channel is dead: new gains would not mend that.
        seed: For the noise of emulated instruments.
        progress: Told of each layout done.
        force: Whether `refresh` may replace a file that is not a calibration.
    """
    setup = as_setup(setup, calibration)
    if setup.array.scan == "all":
        raise InputError(
            f'{setup.path}: with scan = "all" there are no probes or gains to check. Mapping the '
            "cable afresh with `faslab calibrate` is as quick."
        )
    stored = _calibration_of(setup)
    check = Check(campaign_of(setup), stored.baseline)
    out = None if refresh is None else Path(refresh)
    unchecked = _unchecked(stored, check)
    if not check.sighted and (out or not check.probed):
        raise InputError(" ".join(unchecked))
    if out and out.resolve() == Path(stored.name).resolve():
        raise InputError(f"{out} is the calibration being checked. Name a new file for the gains.")

    with claim_calibration(out, force=force) if out else nullcontext(), threadpool_limits(1):
        with open_bench(setup, seed=seed) as bench:
            began_s = bench.clock.now_s()
            paths, looks = check.measure(bench, progress)
            duration_s = bench.clock.now_s() - began_s
        findings, least_shift_m = compare_probes(stored, paths) if check.probed else ([], None)
        change = compare_gains(stored, looks, setup.calibration.tolerances) if looks else None
        findings += change.findings if change else []
        result = Verification(
            findings=tuple(findings),
            unchecked=unchecked,
            least_shift_m=least_shift_m,
            least_phase_deg=math.degrees(change.limit_rad) if change else None,
            duration_s=duration_s,
        )
        if out and change and change.all_live and all(found.is_of_gain for found in findings):
            store(_refreshed(change, paths), out)
            return replace(result, refreshed=out)
    return result


def _calibration_of(setup: Setup) -> Calibration:
    """Release 0.1 stored no baseline, but a file that is still in its folder has one beside it."""
    if (path := setup.calibration.file) is None:
        raise InputError("There is no calibration to check. Name one with --calibration FILE.")
    calibration = load_calibration(path)
    standby_m = setup.array.antennas().standby_m
    calibration.require_for("the setup", setup.array.frequency_hz, standby_m)
    measured = calibration.provenance.get("measured")
    if calibration.baseline is None and measured and read_manifest(path.parent) == measured:
        return replace(calibration, baseline=read_baseline(path.parent, calibration.frequency_hz))
    return calibration


def _unchecked(calibration: Calibration, check: Check) -> tuple[str, ...]:
    reasons = []
    if not check.probed and len(calibration.reference_m) < calibration.ports:
        reasons.append(
            f"The stages cannot be checked, since {calibration.name} holds no raw readings of "
            "probes. It gets them when it is fitted from a folder that `faslab calibrate` wrote."
        )
    if not check.sighted:
        reasons.append('The gains cannot be measured, since calibration.reference is "none".')
    return tuple(reasons)


def _refreshed(change: GainChange, paths: Complex) -> Calibration:
    """With today's gains, and today's cables as the baseline."""
    calibration = change.applied()
    today = datetime.now(UTC).isoformat(timespec="seconds")
    return replace(
        calibration,
        baseline=calibration.baseline and replace(calibration.baseline, paths=paths),
        provenance={**calibration.provenance, "gains_refreshed_at": today},
    )
