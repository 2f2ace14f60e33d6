"""The maths of a fluid-antenna array: arrays in, small frozen results out."""

from fas.angles import angles_from_uv, great_circle_deg, uv_from_angles
from fas.bounds import crb_deg, fisher_information, frame_information, great_circle_crb_deg
from fas.constraints import Constraints
from fas.design.settings import DesignSettings
from fas.design.solve import Design, design_layout
from fas.errors import InfeasibleError, InputError
from fas.estimation.estimator import SourceCount, estimate, estimate_frames, survey
from fas.estimation.gates import Gate, PeakGate, RegionGate, Verdict
from fas.estimation.look import Look
from fas.estimation.music import music_peaks, music_spectrum
from fas.estimation.region import Region
from fas.estimation.result import Doubt, Estimate
from fas.estimation.seed import Survey
from fas.geometry import square_patch, standby_layout
from fas.manifold import Aperture, CouplingModel, Manifold, PositionModel
from fas.paths.plan import Plan, Route
from fas.paths.planner import assign_ports, plan_move
from fas.paths.profile import MotionProfile
from fas.scoring import Score, rmse_deg, score
from fas.sources import Sources

__all__ = [
    "Aperture",
    "Constraints",
    "CouplingModel",
    "Design",
    "DesignSettings",
    "Doubt",
    "Estimate",
    "Gate",
    "InfeasibleError",
    "InputError",
    "Look",
    "Manifold",
    "MotionProfile",
    "PeakGate",
    "Plan",
    "PositionModel",
    "Region",
    "RegionGate",
    "Route",
    "Score",
    "SourceCount",
    "Sources",
    "Survey",
    "Verdict",
    "angles_from_uv",
    "assign_ports",
    "crb_deg",
    "design_layout",
    "estimate",
    "estimate_frames",
    "fisher_information",
    "frame_information",
    "great_circle_crb_deg",
    "great_circle_deg",
    "music_peaks",
    "music_spectrum",
    "plan_move",
    "rmse_deg",
    "score",
    "square_patch",
    "standby_layout",
    "survey",
    "uv_from_angles",
]
