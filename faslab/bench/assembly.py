"""From a setup to the objects that do the work."""

from dataclasses import dataclass, replace
from functools import partial
from typing import Self

import numpy as np

import emulator
import fas
import hil
from faslab.bench.policies import adaptive
from faslab.bench.scan import Scan, designing_places, scanned_world
from faslab.setup.model import Setup
from hil.policies.reuse import shared_survey


@dataclass(frozen=True, eq=False)
class Processor:
    """All that the receiving side knows and decides. None of it is the scene's truth."""

    manifold: fas.Manifold
    constraints: fas.Constraints
    settings: hil.FrameSettings
    policy: hil.LayoutPolicy
    scan: Scan | None = None

    @classmethod
    def of(cls, setup: Setup, online: hil.OnlineDesign | None = None) -> Self:
        """The one that a setup describes, with another manifold and design if they are given."""
        if setup.scans:
            return cls._of_scan(setup, online)
        online, method = online or online_design(setup), setup.method
        settings = method.frame_settings(setup.array, setup.frame)
        if online.shared is not None:
            settings = replace(settings, surveyor=partial(shared_survey, online.shared))
        policy = method.policy(setup.array, setup.frame, online)
        if method.takes_one_look:
            policy = online  # it is never asked
        elif policy is None:
            settings, policy = adaptive(setup.frame, settings, online)
        return cls(online.manifold, online.constraints, settings, policy)

    @classmethod
    def _of_scan(cls, setup: Setup, online: hil.OnlineDesign | None) -> Self:
        """Its manifold is the antennas', and its constraints are the places'."""
        manifold = online.manifold if online else believed_manifold(setup)
        online = designing_places(setup, online or online_design(setup))
        settings = setup.method.frame_settings(setup.array, setup.frame)
        if setup.frame.meet_deadline:
            settings = replace(settings, pacing=setup.frame.pacing(online.mechanics))
        policy = setup.method.policy(setup.array, setup.frame, online) or online
        return cls(manifold, online.constraints, settings, policy, Scan.of(setup))

    def controller(self, bench: hil.Bench) -> hil.FrameController | hil.ScanController:
        """Put it in control of a bench."""
        if scan := self.scan:
            array = scan.array(self.manifold)
            return hil.ScanController(bench, scan.scanner, array, self.settings, self.policy)
        return hil.FrameController(
            bench, self.manifold, self.constraints, self.settings, self.policy
        )


def believed_manifold(setup: Setup, calibrated: fas.Manifold | None = None) -> fas.Manifold:
    """The response that the receiver assumes: ideal or calibrated, with the ports' uncertainty.

    For each port, the larger of the calibrated and the stated uncertainty counts.
    """
    manifold = calibrated or setup.calibration.manifold(setup.array)
    if setup.array.scan != "none" and not setup.scans:  # a frozen baseline is another bench
        manifold = fas.Manifold(setup.array.frequency_hz)
    antennas = setup.constraints()
    uncertain = np.isin(np.arange(len(antennas.standby_m)), antennas.movable)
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
        prior_rounding=setup.design.prior_rounding,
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
        seen_from_m=setup.places().seed_m.mean(axis=0),
    )
    model = setup.emulator.applied(ideal, setup.calibration.probe_places_m(setup.array.region_m))
    return scanned_world(setup, model) if setup.scans else model
