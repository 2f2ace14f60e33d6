from .baselines.estimators import LocalMl, SectorMusic, SeededMl
from .baselines.layouts import frozen_layout, random_layout, uniform_grid, with_actuators
from .baselines.sector import Sector
from .bounds import crb_deg, fisher_information, frame_information, great_circle_crb_deg
from .constraints import Constraints
from .design.settings import DesignSettings
from .design.solve import Design, design_layout
from .directions.angles import angles_from_uv, great_circle_deg, uv_from_angles
from .directions.compass import compass_from_uv
from .directions.scoring import Score, rmse_deg, score
from .errors import InfeasibleError, InputError
from .estimation.assumptions import SourceRange
from .estimation.estimator import SourceCount, estimate, estimate_frames, locate, survey
from .estimation.gates import Gate, PeakGate, RegionGate, Verdict
from .estimation.look import Look
from .estimation.music import music_peaks, music_spectrum
from .estimation.region import Region
from .estimation.result import Doubt, Echo, Estimate
from .estimation.seed import Survey
from .geometry import square_patch, standby_layout
from .paths.plan import Plan, Route
from .paths.planner import assign_ports, plan_move
from .paths.profile import MotionProfile
from .response.manifold import Aperture, CouplingModel, Manifold, PositionModel, ResponseUncertainty
from .response.wave import PatternModel, Wave
from .scan.tour import Tour
from .sources import Sources
from .theory.aperture import (
    Certificate,
    CovarianceParts,
    aperture_bound_m4,
    centred_seed_retention,
    certify,
    covariance_parts,
)
from .theory.coarray import difference_coarray, lag_coverage, rounded_lags
from .theory.conditioning import gram_conditioning, gram_matrix, pair_correlation
from .theory.policy import PolicyInformation, oracle_information, policy_information
from .theory.stationarity import kkt_residual

__all__ = [
    "Aperture",
    "Certificate",
    "Constraints",
    "CouplingModel",
    "CovarianceParts",
    "Design",
    "DesignSettings",
    "Doubt",
    "Echo",
    "Estimate",
    "Gate",
    "InfeasibleError",
    "InputError",
    "LocalMl",
    "Look",
    "Manifold",
    "MotionProfile",
    "PatternModel",
    "PeakGate",
    "Plan",
    "PolicyInformation",
    "PositionModel",
    "Region",
    "RegionGate",
    "ResponseUncertainty",
    "Route",
    "Score",
    "Sector",
    "SectorMusic",
    "SeededMl",
    "SourceCount",
    "SourceRange",
    "Sources",
    "Survey",
    "Tour",
    "Verdict",
    "Wave",
    "angles_from_uv",
    "aperture_bound_m4",
    "assign_ports",
    "centred_seed_retention",
    "certify",
    "compass_from_uv",
    "covariance_parts",
    "crb_deg",
    "design_layout",
    "difference_coarray",
    "estimate",
    "estimate_frames",
    "fisher_information",
    "frame_information",
    "frozen_layout",
    "gram_conditioning",
    "gram_matrix",
    "great_circle_crb_deg",
    "great_circle_deg",
    "kkt_residual",
    "lag_coverage",
    "locate",
    "music_peaks",
    "music_spectrum",
    "oracle_information",
    "pair_correlation",
    "plan_move",
    "policy_information",
    "random_layout",
    "rmse_deg",
    "rounded_lags",
    "score",
    "square_patch",
    "standby_layout",
    "survey",
    "uniform_grid",
    "uv_from_angles",
    "with_actuators",
]
