"""From a setup to the objects that do the work."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

import emulator
import fas
import hil
from faslab.bench.policies import adaptive
from faslab.setup.model import Setup


@dataclass(frozen=True, eq=False)
class Processor:
    """All that the receiving side knows and decides. None of it is the scene's truth."""

    manifold: fas.Manifold
    constraints: fas.Constraints
    settings: hil.FrameSettings
    policy: hil.LayoutPolicy

    @classmethod
    def of(cls, setup: Setup, online: hil.OnlineDesign | None = None) -> Self:
        """The one that a setup describes, with another manifold and design if they are given."""
        online, method = online or online_design(setup), setup.method
        settings = method.frame_settings(setup.array, setup.frame)
        policy = method.policy(setup.array, setup.frame, online)
        if method.takes_one_look:
            policy = online  # it is never asked
        elif policy is None:
            settings, policy = adaptive(setup.frame, settings, online)
        return cls(online.manifold, online.constraints, settings, policy)

    def controller(self, bench: hil.Bench) -> hil.FrameController:
        """Put it in control of a bench."""
        return hil.FrameController(
            bench, self.manifold, self.constraints, self.settings, self.policy
        )


def believed_manifold(setup: Setup, calibrated: fas.Manifold | None = None) -> fas.Manifold:
    """The response that the receiver assumes: ideal or calibrated, with the ports' uncertainty.

    For each port, the larger of the calibrated and the stated uncertainty counts.
    """
    manifold = calibrated or setup.calibration.manifold(setup.array)
    uncertain = np.isin(np.arange(setup.array.ports), setup.constraints().movable)
    covariance_m2 = uncertain[:, None, None] * setup.actuator.position_covariance_m2
    if (measured_m2 := manifold.position_covariance_m2) is not None:
        larger = np.linalg.trace(measured_m2 - covariance_m2) > 0
        covariance_m2[larger] = measured_m2[larger]
    estimated = setup.frame.estimate_positions and covariance_m2.any()
    return replace(manifold, position_covariance_m2=covariance_m2 if estimated else None)


def online_design(setup: Setup) -> hil.OnlineDesign:
    """The layout policy that solves afresh in each frame."""
    return hil.OnlineDesign(
        manifold=believed_manifold(setup),
        constraints=setup.constraints(),
        mechanics=setup.actuator.mechanics(setup.constraints()),
        settings=setup.design.settings(
            setup.array.wavelength_m, finds_range=setup.frame.range_m == "auto"
        ),
        prior_samples=setup.design.prior_samples,
    )


def world_model(setup: Setup) -> emulator.WorldModel:
    """The truth that the emulator plays."""
    constraints = setup.constraints()
    ideal = emulator.WorldModel(
        manifold=fas.Manifold(setup.array.frequency_hz),
        standby_m=constraints.standby_m,
        stage_errors=dict.fromkeys(constraints.movable.tolist(), setup.actuator.error()),
        actuator=setup.actuator.model(constraints),
        scene=setup.scene.scene(),
        snapshot_period_s=setup.frame.snapshot_period_s,
        compute_time_s=0.0 if setup.method.takes_one_look else setup.frame.compute_time_s,
        seen_from_m=constraints.seed_m.mean(axis=0),
    )
    return setup.emulator.applied(ideal, setup.calibration.probe_places_m(setup.array.region_m))
