from .bench_runs import DryRun, dry_run
from .benches import home, open_bench
from .calibrations import CalibrationResult, calibrate, fit
from .checks import Checkup, check
from .codebooks import CodebookResult, build_codebook
from .demos import Demo, demo
from .designs import DesignResult, design
from .errors import InputError, InstrumentError
from .estimates import estimate
from .recordings.cautions import RecordingWarning
from .recordings.loading import load_recording
from .recordings.recording import Recording
from .runs import Run, run
from .serving import ServedBench, ServeSettings, serve
from .setup.loading import example_setup, load_setup
from .setup.model import Setup
from .studies.latency import LatencyStudy
from .studies.robustness import RobustnessStudy
from .studies.study import StudyResult, run_study
from .studies.sweep import SweepStudy
from .summary import Summary
from .trials import Trial
from .verifications import Verification, verify

__all__ = [
    "CalibrationResult",
    "Checkup",
    "CodebookResult",
    "Demo",
    "DesignResult",
    "DryRun",
    "InputError",
    "InstrumentError",
    "LatencyStudy",
    "Recording",
    "RecordingWarning",
    "RobustnessStudy",
    "Run",
    "ServeSettings",
    "ServedBench",
    "Setup",
    "StudyResult",
    "Summary",
    "SweepStudy",
    "Trial",
    "Verification",
    "build_codebook",
    "calibrate",
    "check",
    "demo",
    "design",
    "dry_run",
    "estimate",
    "example_setup",
    "fit",
    "home",
    "load_recording",
    "load_setup",
    "open_bench",
    "run",
    "run_study",
    "serve",
    "verify",
]
