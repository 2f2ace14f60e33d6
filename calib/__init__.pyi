from .calibration import Calibration
from .store import load_calibration

__all__ = ["Calibration", "load_calibration"]
