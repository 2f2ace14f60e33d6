"""A setup against the limits, checked before anything of that size is made."""

from typing import TYPE_CHECKING

from fas import InputError, limits

if TYPE_CHECKING:
    from faslab.setup.array import ArraySection
    from faslab.setup.model import Setup


def require_array_in_limits(array: "ArraySection") -> None:
    """Refuse too many ports, a region that is absurd in wavelengths, or a vanishing spacing."""
    limits.require_at_most(limits.DESIGNED_PORTS, array.ports, "ports")
    wavelengths = max(array.region_m) / array.wavelength_m
    if wavelengths > limits.APERTURE_WAVELENGTHS * (1 + 1e-9):
        raise InputError(
            f"the region is {wavelengths:.4g} wavelengths across, past the limit of "
            f"{limits.APERTURE_WAVELENGTHS}; check the units of region and frequency"
        )
    if array.min_spacing_m < limits.SMALLEST_SPACING_M:
        raise InputError(
            f"min_spacing is {array.min_spacing_m:.4g} m, below the limit of "
            f"{limits.SMALLEST_SPACING_M:g} m; check its unit, and that of frequency"
        )


def require_job_in_limits(setup: "Setup") -> None:
    """Refuse too many sources or snapshots."""
    frame = setup.frame
    limits.require_at_most(limits.SOURCES, len(setup.scene.sources), "scene.sources")
    limits.require_at_most(limits.SOURCES, frame.sources or 0, "frame.sources")
    for key in ("seed_snapshots", "refine_snapshots"):
        limits.require_at_most(limits.SNAPSHOTS, getattr(frame, key), f"frame.{key}")
    samples = setup.array.ports * max(frame.seed_snapshots, frame.refine_snapshots)
    limits.require_at_most(limits.SAMPLES, samples, "samples in one state (ports × snapshots)")
