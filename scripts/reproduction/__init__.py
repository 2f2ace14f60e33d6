"""The paper's results, in the order of its simulation section."""

from collections.abc import Callable

from reproduction import ablations, accuracy, aperture, basins, checks, robustness
from reproduction.lab import Lab
from reproduction.result import Result

RESULTS: dict[str, Callable[[Lab], Result]] = {
    "geometry": basins.geometry,
    "spectra": basins.spectra,
    "area": aperture.area,
    "movement": aperture.movement,
    "snr": accuracy.snr,
    "snapshots": accuracy.snapshots,
    "separation": accuracy.separation,
    "table": accuracy.table,
    "free_ports": aperture.free_ports,
    "actuated_ports": aperture.actuated_ports,
    "seed_size": ablations.seed_size,
    "regulariser": ablations.regulariser,
    "search_cost": ablations.search_cost,
    "position_error": robustness.position_error,
    "sector_gain": robustness.sector_gain,
    "prior_shift": robustness.prior_shift,
    "gate": checks.gate,
    "policy": checks.policy,
}
