"""The maths of a fluid-antenna array: arrays in, small frozen results out."""

from fas.angles import angles_from_uv, great_circle_deg, uv_from_angles
from fas.baselines.estimators import LocalMl, SectorMusic, SeededMl
from fas.baselines.layouts import frozen_layout, random_layout, uniform_grid, with_actuators
from fas.baselines.sector import Sector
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
from fas.theory.aperture import (
    Certificate,
    CovarianceParts,
    aperture_bound_m4,
    centred_seed_retention,
    certify,
    covariance_parts,
)
from fas.theory.coarray import difference_coarray, lag_coverage, rounded_lags
from fas.theory.conditioning import gram_conditioning, gram_matrix, pair_correlation
from fas.theory.policy import PolicyInformation, oracle_information, policy_information
from fas.theory.stationarity import kkt_residual

__all__ = [
    "Aperture",
    "Certificate",
    "Constraints",
    "CouplingModel",
    "CovarianceParts",
    "Design",
    "DesignSettings",
    "Doubt",
    "Estimate",
    "Gate",
    "InfeasibleError",
    "InputError",
    "LocalMl",
    "Look",
    "Manifold",
    "MotionProfile",
    "PeakGate",
    "Plan",
    "PolicyInformation",
    "PositionModel",
    "Region",
    "RegionGate",
    "Route",
    "Score",
    "Sector",
    "SectorMusic",
    "SeededMl",
    "SourceCount",
    "Sources",
    "Survey",
    "Verdict",
    "angles_from_uv",
    "aperture_bound_m4",
    "assign_ports",
    "centred_seed_retention",
    "certify",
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
