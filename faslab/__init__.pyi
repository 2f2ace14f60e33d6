from .api.calibrate import CalibrationResult, calibrate, fit
from .api.check import Checkup, check
from .api.codebook import CodebookResult, build_codebook
from .api.demo import Demo, demo
from .api.design import DesignResult, design
from .api.dry_run import DryRun, dry_run
from .api.estimate import estimate, find_directions
from .api.run import Run, run
from .api.serve import ServedBench, ServeSettings, serve
from .api.study import run_study
from .api.track import TrackRecord, record_track, track
from .api.track_recordings import track_recordings
from .api.verify import Verification, verify
from .bench.opening import home, open_bench
from .errors import InputError, InstrumentError
from .recordings.loading import load_recording
from .recordings.recording import Recording
from .recordings.warnings import RecordingWarning
from .results.sequences import Estimates, Track
from .results.summary import Summary
from .results.tracking.summary import TrackSummary
from .results.tracking.updates import TrackUpdate
from .results.trials import Trial
from .setup.loading import example_setup, load_setup
from .setup.model import Setup
from .studies.latency.study import LatencyStudy
from .studies.robustness.study import RobustnessStudy
from .studies.study import StudyResult
from .studies.sweep import SweepStudy

__all__ = [
    "CalibrationResult",
    "Checkup",
    "CodebookResult",
    "Demo",
    "DesignResult",
    "DryRun",
    "Estimates",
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
    "Track",
    "TrackRecord",
    "TrackSummary",
    "TrackUpdate",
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
    "find_directions",
    "fit",
    "home",
    "load_recording",
    "load_setup",
    "open_bench",
    "record_track",
    "run",
    "run_study",
    "serve",
    "track",
    "track_recordings",
    "verify",
]
