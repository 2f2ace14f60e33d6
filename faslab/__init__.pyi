from .calibrations import CalibrationResult, calibrate, fit
from .codebooks import CodebookResult, build_codebook
from .demos import Demo, demo
from .designs import DesignResult, design
from .errors import InputError, InstrumentError
from .estimates import estimate
from .recordings.cautions import RecordingWarning
from .recordings.loading import load_recording
from .recordings.recording import Recording
from .runs import Run, run
from .setup.loading import example_setup, load_setup
from .setup.model import Setup
from .summary import Summary
from .trials import Trial

__all__ = [
    "CalibrationResult",
    "CodebookResult",
    "Demo",
    "DesignResult",
    "InputError",
    "InstrumentError",
    "Recording",
    "RecordingWarning",
    "Run",
    "Setup",
    "Summary",
    "Trial",
    "build_codebook",
    "calibrate",
    "demo",
    "design",
    "estimate",
    "example_setup",
    "fit",
    "load_recording",
    "load_setup",
    "run",
]
