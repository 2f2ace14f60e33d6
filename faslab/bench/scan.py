"""From the setup of a scan to its scanner, its design problem and its emulated world."""

import math
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

import emulator
import fas
import hil
from calib.cable.cable_map import CableMap
from fas.arrays import Mask, Real
from fas.scan.flaws import ScanTolerance
from fas.scan.scanned_array import ScannedArray, Stop
from faslab.setup.model import Setup
from hil.motion.scanner import Scanner

_HYSTERESIS = 0.15  # of a cable's stated flex
_UNMAPPED = 0.5  # of a map's scatter: the share that a survey's 72 readings leave in its 15 terms
_USUAL_FLEX_DEG = 4.0
_USUAL_STRAIN = 0.004
_USUAL_HEIGHT = 0.2  # wavelengths


@dataclass(frozen=True, eq=False)
class Scan:
    """What the receiving side knows of a scan, but for the antennas' manifold."""

    scanner: Scanner
    most_sources: int
    tolerance: ScanTolerance

    @classmethod
    def of(cls, setup: Setup) -> Self:
        """The one that a setup describes."""
        antennas, places = setup.constraints(), setup.places()
        mechanics = setup.actuator.mechanics(antennas)
        snapshots = min(setup.frame.seed_snapshots, setup.frame.refine_snapshots)
        scanner = Scanner(antennas, places, mechanics, setup.array.scan == "free")
        return cls(scanner, setup.frame.sources or max(snapshots // 2, 1), _tolerance(setup))

    def array(self, manifold: fas.Manifold) -> ScannedArray:
        """What makes looks of its readings."""
        places = self.scanner.places
        fixed_ports = places.seed_ports if self.scanner.seed_is_fixed else 0
        centre_m = places.seed_m.mean(axis=0)
        tolerance = self.tolerance
        if isinstance(cable := manifold.coupling, CableMap):
            left_rad = _UNMAPPED * cable.scatter_rad
            tolerance = replace(tolerance, flex_rad=left_rad, hysteresis_rad=cable.scatter_rad)
        return ScannedArray(manifold, centre_m, fixed_ports, self.most_sources, tolerance)

    def information(
        self,
        manifold: fas.Manifold,
        layout_m: Real,
        sources: fas.Sources,
        snapshots: tuple[int, int],
        unknown_range: Mask,
    ) -> Real:
        """The FIM (scenes, 2L, 2L) of the tour of a layout, with the drift unknown."""
        scanner, array = self.scanner, self.array(manifold)
        visits = scanner.all_visits(layout_m)
        rows = np.array([row for row, _ in visits])
        moves = [*(leg for _, leg in visits), scanner.way_home(visits[-1].leg.target_m)]
        times_s = np.cumsum([move.duration_s + scanner.mechanics.settling_s for move in moves])
        counts = [*(snapshots[int(row >= scanner.places.seed_ports)] for row in rows), snapshots[0]]
        informations = []
        for uv in sources.uv.reshape(-1, sources.count, 2):
            scene = replace(sources, uv=uv)
            *stops, revisit = (
                Stop(array.noiseless_samples(move.target_m, scene, count), move.target_m, time_s)
                for move, count, time_s in zip(moves, counts, times_s, strict=True)
            )
            look = array.look([stops[n] for n in rows.argsort()], revisit, uv, noise=1.0).look
            informations.append(
                fas.fisher_information(
                    look.aperture, scene, look.n_snapshots or 0, unknown_range=unknown_range
                )
            )
        return np.array(informations)


def designing_places(setup: Setup, online: hil.OnlineDesign) -> hil.OnlineDesign:
    """A design for the antennas, turned into one for the places.

    No two places are occupied at once, so they do not couple, and none stands in another's way.
    """
    places = setup.places()
    covariance_m2 = online.manifold.position_covariance_m2
    if covariance_m2 is not None:
        is_free = np.isin(np.arange(len(places.standby_m)), places.movable)
        covariance_m2 = is_free[:, None, None] * covariance_m2[-1]
    return replace(
        online,
        manifold=fas.Manifold(setup.array.frequency_hz, position_covariance_m2=covariance_m2),
        constraints=places,
        mechanics=replace(setup.actuator.mechanics(places), motion="switch"),
    )


def scanned_world(setup: Setup, model: emulator.WorldModel) -> emulator.WorldModel:
    """A world with the flexing cable and the phase reference of a scan."""
    centre_m = model.centre_m
    if setup.array.scan == "all":  # the stage carries the seed too, and so its centre
        [error] = model.stage_errors.values()
        centre_m = centre_m + error.systematic_m(centre_m)
    return replace(
        model,
        seen_from_m=centre_m,
        cable_flex=setup.emulator.flex(setup.array.region_m),
        steady_tone=setup.array.is_referenced_to_source,
    )


def _tolerance(setup: Setup) -> ScanTolerance:
    """As stated; or else as is usual, unless the bench is emulated and said to be flawless."""
    stated, faults, actuator = setup.calibration, setup.emulator, setup.actuator
    is_fitted = setup.array.scan == "free" and stated.file is not None

    def size(given: float | None, usual: float, *emulated: float) -> float:
        is_flawed = setup.instruments.snapshots_are_real or any(emulated)
        return usual * is_flawed if given is None else given

    flex_rad = math.radians(
        size(stated.flex_uncertainty_deg, _USUAL_FLEX_DEG, faults.cable_flex_deg)
    )
    strain = size(
        stated.strain_uncertainty, _USUAL_STRAIN, faults.stage_scale, faults.stage_skew_deg
    )
    usual_m = _USUAL_HEIGHT * setup.array.wavelength_m * (setup.array.scan == "all")
    height_m = size(stated.height_uncertainty_m, usual_m, faults.backplane, faults.height_error_m)
    ringing_m = 0.0
    if actuator.resonance_hz:
        rate = 2 * math.pi * actuator.resonance_hz
        decay = math.exp(-actuator.damping * rate * actuator.settling_time_s)
        ringing_m = decay * actuator.acceleration_m_s2 / rate**2
    return ScanTolerance(
        flex_rad=flex_rad,
        flex_length_m=math.hypot(*setup.array.region_m) / math.sqrt(2),
        hysteresis_rad=_HYSTERESIS * flex_rad,
        play_m=math.hypot(actuator.backlash_m / 2, ringing_m),
        strain=0.0 if is_fitted else strain,
        height_m=height_m,
    )
