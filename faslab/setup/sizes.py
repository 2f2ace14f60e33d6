"""Limits that several tables of a setup meet together, checked before anything is made."""

from fas import limits
from faslab.setup.tables.actuator import ActuatorSection
from faslab.setup.tables.array import ArraySection
from faslab.setup.tables.design import DesignSection
from faslab.setup.tables.frame import FrameSection
from faslab.setup.tables.method import MethodSection
from faslab.setup.tables.scene import SceneSection

_UNCOUNTED_SOURCES = 8  # the most that "auto" finds
_SECTOR_SAMPLES = 64  # of the prior of a layout for a whole sector
_COARSE_STEP = 0.02  # wavelengths; on sites further apart, a design tries each port's neighbours
_NEIGHBOURS = 8


def require_frame_in_limits(array: ArraySection, scene: SceneSection, frame: FrameSection) -> None:
    """Refuse too many sources or snapshots."""
    limits.require_at_most(limits.SOURCES, len(scene.sources), "scene.sources")
    limits.require_at_most(limits.SOURCES, frame.sources or 0, "frame.sources")
    snapshots = {"seed_snapshots": frame.seed_snapshots, "refine_snapshots": frame.refine_snapshots}
    if frame.fill_time:
        in_time = min(frame.max_snapshots, frame.coherence_time_s / frame.snapshot_period_s)
        snapshots["max_snapshots"] = int(in_time)
    for key, count in snapshots.items():
        limits.require_at_most(limits.SNAPSHOTS, count, f"frame.{key}")
        what = f"samples in one state (ports or sources × frame.{key})"
        limits.require_at_most(limits.SAMPLES, max(array.ports, len(scene.sources)) * count, what)


def require_design_in_limits(
    array: ArraySection,
    scene: SceneSection,
    frame: FrameSection,
    actuator: ActuatorSection,
    design: DesignSection,
    method: MethodSection,
) -> None:
    """Refuse a layout design that would not fit in memory, or whose steps would take too long."""
    if method.name == "random" or (method.takes_one_look and method.name != "frozen"):
        return
    for_sector = method.prior == "sector" or method.is_frozen
    samples = _SECTOR_SAMPLES if for_sector else design.prior_samples
    sources = max(frame.sources or 0, len(scene.sources)) or _UNCOUNTED_SOURCES
    on_sites = actuator.kind != "stage" or actuator.step_m >= _COARSE_STEP * array.wavelength_m
    what = f"design of {array.ports} ports with {design.starts} starts"
    limits.require_memory(design_bytes(array, design), f"A {what}", "Lower design.starts")
    layouts = max(design.starts, _NEIGHBOURS * array.free_ports * on_sites)
    unknowns = 4 * sources + (2 * array.free_ports if design.criterion == "hybrid" else 0)
    limits.require_at_most(
        limits.DESIGN_SLOPES,
        layouts * samples * unknowns * array.ports * sources,
        f"slopes to compare, in a {what}, {sources} sources and {samples} design.prior_samples,",
    )


def design_bytes(array: ArraySection, design: DesignSection) -> float:
    """About the most memory that a design takes, in climbing from its starts. It is measured."""
    return design.starts * (300_000 + 20_000 * array.ports + 35 * array.ports**2)
