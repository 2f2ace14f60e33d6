"""A study from its trials to its report: `faslab.run_study`."""

import tempfile
from collections.abc import Iterator
from dataclasses import replace
from os import PathLike
from pathlib import Path

from calib.measuring.campaign import NARROW_SPAN
from fas import InputError, Manifold
from fas.arguments import checked
from fasio.files import write_text
from fasio.outputs import claim_folder
from fasio.progress import Progress, unreported
from faslab.api.calibrate import calibrate
from faslab.bench.assembly import world_model
from faslab.results.documents import to_json
from faslab.results.file_kinds import REPORT, STUDY, STUDY_RESULTS
from faslab.setup.loading import SetupLike, as_setup
from faslab.setup.model import Setup
from faslab.setup.tables.instruments import MOST_VNA_PORTS
from faslab.studies.journal import Journal
from faslab.studies.rows import Row, to_csv
from faslab.studies.runner import Runner
from faslab.studies.study import Study, StudyResult, needs_calibration, without
from faslab.studies.sufficiency import advice

_FILES = {"results.csv": STUDY_RESULTS, "study.json": STUDY, "report.html": REPORT}
_BLOWN_UP = 10  # the RMSE over the great-circle RMSE, for a source about 4° from broadside


@checked
def run_study(
    study: Study,
    setup: SetupLike,
    folder: str | PathLike[str] | None = None,
    *,
    calibration: str | PathLike[str] | None = None,
    trials: int = 50,
    seed: int = 0,
    workers: int | None = None,
    scheduler: str | None = None,
    resume: bool = False,
    force: bool = False,
    progress: Progress = unreported,
) -> StudyResult:
    """Run a study on the emulator. No instrument is touched, whatever the setup names.

    Args:
        study: A `LatencyStudy`, `RobustnessStudy` or `SweepStudy`.
        setup: The bench and scene that it varies.
        folder: Where trials are saved as they finish, and then the table, report and figures.
        calibration: A file, in place of the setup's `calibration.file`.
        trials: The number of frames for each row.
        seed: The same seed gives the same rows, on any number of workers.
        workers: The number of processes; every core by default.
        scheduler: The address of a Dask cluster to use in their place.
        resume: Whether to keep the trials that the folder already holds.
        force: Whether to replace files there that faslab did not write.
        progress: Told of the trials done, in each of the study's stages.
    """
    setup = as_setup(setup, calibration)
    setup = without(setup, "instruments")
    runner = Runner(
        trials, seed, workers, scheduler, progress=progress, calibrator=_calibrated_manifold
    )
    if folder is None:
        if resume:
            raise InputError("Only a study that has a folder can be resumed.")
        return _conduct(study, setup, runner)

    folder = Path(folder)
    subject = {"study": study.name, "seed": seed, "setup": setup.document}
    with claim_folder(folder, _FILES, force=force):
        journal = Journal.open(folder, subject, resume=resume, force=force)
        result = _conduct(study, setup, replace(runner, journal=journal))
        from faslab.reports.studies.saving import save_report  # matplotlib is slow to import

        with claim_folder(folder, _FILES, force=force):  # hours may have passed
            save_report(study.name, setup, seed, result, folder, force=force)
            write_text(folder / "results.csv", to_csv(result.rows))
            write_text(folder / "study.json", to_json(result.document()))
        journal.mark(finished=True)
    return result


def _conduct(study: Study, setup: Setup, runner: Runner) -> StudyResult:
    result = study.conduct(setup, runner)
    sentences = result.verdict, *advice(result.questions), *_caveats(setup, result.rows)
    return replace(result, verdict=" ".join(sentences), name=study.name)


def _calibrated_manifold(seed: int, setup: Setup) -> Manifold | str:
    """What a calibration of the emulated bench finds, or the reason why it was refused."""
    setup = without(setup, "instruments", "calibration.paths")  # those belong to the real bench
    if not (setup.emulator.switch_paths or setup.emulator.path_drift_deg_s):
        setup = setup.with_values({"calibration.paths": "none"})
    model = world_model(setup)
    dipoles, antennas = model.rf.dipoles, len(model.standby_m) + len(model.rf.probes_m)
    if not (model.rf.paths or model.cable_flex or setup.scans or antennas > MOST_VNA_PORTS):
        # With flawless cables, one sweep of a multiport VNA stands for those of all the pairs.
        setup = setup.with_values({"instruments.vna": {"driver": "emulated", "ports": antennas}})
    if not (setup.scene.walls or (dipoles and dipoles.walls)):  # a wide sweep is for echoes
        setup = setup.with_values({"calibration.span": NARROW_SPAN})
    with tempfile.TemporaryDirectory() as folder:
        try:
            return calibrate(setup, folder, seed=seed, warn=lambda _: None).calibration.manifold()
        except InputError as refusal:
            return str(refusal).replace(folder, "the calibration")


def _caveats(setup: Setup, rows: list[Row]) -> Iterator[str]:
    """A sentence for each thing that would make the verdict mislead."""
    if setup.calibration.file is not None and not needs_calibration(setup):
        yield (
            "Beware: the emulated bench has no faults, so whatever the calibration corrects counts "
            "as error here. Describe the faults under [emulator], or leave the calibration out."
        )
    if any(row["rmse_deg"] > _BLOWN_UP * row["great_circle_rmse_deg"] for row in rows):
        yield (
            "Beware: a source is near broadside, where the error in azimuth swamps this RMSE. Move "
            "it further off, or read great_circle_rmse_deg in the rows."
        )
