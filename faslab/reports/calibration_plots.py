"""The figures of a calibration."""

import math
from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.patches import Ellipse
from matplotlib.ticker import LogLocator

from calib.fitting.adjustment.response import Response
from calib.fitting.coupling import CouplingFit, relative_error
from calib.fitting.fit import Fit
from calib.fitting.stages import StageFit
from fas.arrays import Complex, Mask, Real, lengths
from fas.geometry import pair_distances
from faslab.reports.page import BLUE, GREY, ORANGE, RED, Plot, new_figure

_FLOOR_DB = -80.0
_RADIUS_95 = math.sqrt(-2 * math.log(0.05))  # in standard deviations, on a plane


def heat_map(coupling: CouplingFit, names: Sequence[str]) -> Plot:
    """The most crowded layout's C, and the error of its prediction."""
    row = int(pair_distances(coupling.positions_m).min(axis=-1).mean(axis=-1).argmin())
    measured, edge = coupling.measured[row], len(coupling.fixed) + 0.5
    figure = new_figure(3.9)
    panels = figure.subplots(1, 2, sharey=True)
    matrices = {"measured": measured, "error of the prediction": coupling.predicted[row] - measured}
    for axes, (title, matrix) in zip(panels, matrices.items(), strict=True):
        image = axes.imshow(_db(matrix), vmin=_FLOOR_DB, vmax=0, extent=(0.5, edge, edge, 0.5))
        axes.set(title=title, xlabel="from port")
        axes.locator_params(integer=True)
    panels[0].set(ylabel="to port")
    figure.colorbar(image, ax=panels, label="|C| (dB)")
    caption = (
        f"The coupling matrix of {names[row]}. The prediction comes from "
        "the other layouts alone, if there are any."
    )
    return Plot("Coupling matrix", figure, caption)


def distance_plot(coupling: CouplingFit) -> Plot:
    """Every pair's coupling against its distance, with the model's range and its errors."""
    figure = new_figure(4.0)
    draw_distances(figure.subplots(), coupling)
    figure.legend(loc="outside upper center", ncols=4, frameon=False)
    caption = (
        "The band spans the model over all bearings. Each error is that of a fit without the "
        "pair's layout. Designs keep their ports beyond the dashed line."
    )
    return Plot("Coupling against distance", figure, caption)


def draw_distances(axes: Axes, coupling: CouplingFit) -> None:
    """Draw what `distance_plot` shows."""
    model, distances = coupling.model, coupling.distances.ravel()
    grid = np.geomspace(distances.min(), distances.max(), 100)
    bearings = np.exp(1j * np.linspace(0, np.pi, 72, endpoint=False))
    modelled_db = _db(model.mutual(model.wavelength_m * grid[:, None] * bearings))
    axes.fill_between(
        grid,
        modelled_db.min(axis=1),
        modelled_db.max(axis=1),
        color=BLUE,
        alpha=0.15,
        label="model",
    )
    axes.semilogx(distances, _db(coupling.mutual.ravel()), ".", color=BLUE, ms=3, label="measured")
    axes.plot(distances, _db(coupling.residuals.ravel()), ".", color=ORANGE, ms=2, label="error")
    trusted = coupling.trusted_spacing_m / model.wavelength_m
    axes.axvline(trusted, color=GREY, linestyle="--", label="trusted beyond")
    axes.set(xlabel="distance (λ)", ylabel="coupling of the pair alone (dB)")
    axes.xaxis.set_major_locator(LogLocator(subs=(1, 2, 5)))
    axes.xaxis.set_major_formatter("{x:g}")
    axes.xaxis.set_minor_formatter("")


def offsets_plot(stages: StageFit, fixed: Mask) -> Plot:
    """Arrows from each command to where the port stood, and each stage's scatter."""
    figure = new_figure(4.8)
    field, scatter = figure.subplots(1, 2)
    draw_offsets(field, stages, fixed)
    for index, row in enumerate(np.flatnonzero(~fixed)):
        residuals_mm = stages.residuals_m[stages.used[:, row], row] * 1e3
        scatter.plot(*residuals_mm.T, ".", color=f"C{index}", label=f"port {row + 1}")
        scatter.add_patch(ellipse_95(stages.model.covariance_m2[row] * 1e6, f"C{index}"))
    scatter.set(xlabel="x (mm)", ylabel="y (mm)", title="left after correction")
    scatter.set_aspect("equal", adjustable="datalim")
    scatter.autoscale_view()
    figure.legend(loc="outside upper center", ncols=8, frameon=False, columnspacing=1)
    caption = (
        "Each arrow runs from a command towards where the port stood; squares are the fixed ports. "
        "An ellipse should hold 95% of a stage's corrected moves."
    )
    return Plot("Stage errors", figure, caption)


def draw_offsets(axes: Axes, stages: StageFit, fixed: Mask) -> None:
    """Arrows from each command towards where the port stood, in a colour for each stage."""
    commanded_mm, errors_mm = stages.commanded_m * 1e3, stages.errors_m * 1e3
    span_mm = np.ptp(commanded_mm, axis=(0, 1)).max()
    gain = _round_down(0.15 * span_mm / max(lengths(errors_mm[stages.used]).max(), 1e-3))
    axes.plot(*commanded_mm[0, fixed].T, "s", color=GREY, ms=3)
    for index, row in enumerate(np.flatnonzero(~fixed)):
        used = stages.used[:, row]
        starts_mm, arrows_mm = commanded_mm[used, row], gain * errors_mm[used, row]
        axes.quiver(
            *starts_mm.T, *arrows_mm.T, color=f"C{index}", angles="xy", scale_units="xy", scale=1
        )
        axes.update_datalim(starts_mm + arrows_mm)
    axes.set(xlabel="x (mm)", ylabel="y (mm)", title=f"offsets, drawn × {gain:g}")
    axes.set_aspect("equal", adjustable="datalim")
    axes.autoscale_view()


def sightings_plot(response: Response) -> Plot:
    """Where the sources were and how well each fits, and how far the ports had to move."""
    adjustment, looks = response.adjustment, response.adjustment.looks
    sighted = ~looks.is_probe
    misfit_deg = np.degrees(np.sqrt(np.mean(adjustment.residuals.imag[sighted] ** 2, axis=1)))
    figure = new_figure(4.2)
    sky, array = figure.subplots(1, 2)
    sky.add_patch(Ellipse((0, 0), 2, 2, fill=False, color=GREY))
    dots = sky.scatter(*looks.of("stated")[sighted, :2].T, c=misfit_deg, s=20, vmin=0)
    figure.colorbar(dots, ax=sky, label="phase left (°)", shrink=0.8)
    sky.set(xlabel="u", ylabel="v", title="directions sighted", aspect="equal")

    assert response.elements is not None
    stated_mm = looks.each[0].commanded_m * 1e3
    offsets_mm = response.elements.offsets_m[:, :2] * 1e3
    gain = _round_down(
        0.15 * np.ptp(stated_mm, axis=0).max() / max(lengths(offsets_mm).max(), 1e-3)
    )
    array.plot(*stated_mm.T, "s", color=GREY, ms=3)
    array.quiver(
        *stated_mm.T, *(gain * offsets_mm).T, color=BLUE, angles="xy", scale_units="xy", scale=1
    )
    array.update_datalim(stated_mm + gain * offsets_mm)
    array.autoscale_view()
    array.set_aspect("equal", adjustable="datalim")
    array.set(xlabel="x (mm)", ylabel="y (mm)", title=f"phase centres, drawn × {gain:g}")
    caption = (
        "The calibration is measured among these directions, and extrapolated elsewhere. Each "
        "arrow runs from a port's stated place towards its phase centre."
    )
    return Plot("Sightings", figure, caption)


def residuals_plot(fit: Fit) -> Plot:
    """Each layout's coupling error, and the unexplained phases of the probes or the sightings."""
    coupling, names = fit.coupling, fit.measurements.names
    probed = fit.quality.probe_residual_deg is not None
    phases_rad = fit.residuals_rad(probes=probed)
    figure = new_figure(3.6)
    panels = figure.subplots(1, bool(coupling) + bool(len(phases_rad)), squeeze=False)[0]
    if coupling:
        ignored = relative_error(np.eye(len(coupling.fixed), dtype=complex), coupling.measured)
        panels[0].semilogy(100 * ignored.clip(1e-6), "o", color=RED, label="uncorrected")
        panels[0].plot(100 * coupling.errors.clip(1e-6), "o", color=BLUE, label="held out")
        panels[0].set_xticks(range(len(names)), names, rotation=90, parse_math=False)
        panels[0].set(ylabel="error of C (%)")
        panels[0].legend(frameon=False)
    if len(phases_rad):
        panels[-1].hist(np.degrees(phases_rad), bins=60, color=BLUE)
        kind = "probe" if probed else "sighting"
        panels[-1].set(xlabel=f"{kind} phase residual (°)", ylabel="readings")
    caption = (
        "A layout far above the rest, or long tails in the phases, point to a bad measurement."
    )
    return Plot("Residuals", figure, caption)


def ellipse_95(covariance: Real, colour: str, centre: tuple[float, float] = (0, 0)) -> Ellipse:
    """The outline that holds 95% of a Gaussian on a plane."""
    variances, axes = np.linalg.eigh(covariance)
    width, height = 2 * _RADIUS_95 * np.sqrt(variances.clip(0))
    angle_deg = math.degrees(math.atan2(axes[1, 0], axes[0, 0]))
    return Ellipse(centre, width, height, angle=angle_deg, fill=False, color=colour)


def _round_down(value: float) -> float:
    decade = 10.0 ** math.floor(math.log10(value))
    return decade * math.floor(value / decade)


def _db(values: Complex) -> Real:
    return np.asarray(20 * np.log10(np.abs(values).clip(10 ** (_FLOOR_DB / 20))))
