"""The unknowns behind the looks, and how large each kind of them usually is.

Each unknown shifts, linearly, some of the quantities from which a reading is computed: where a
port stands relative to the source ("x", "y", "z"), where the source is ("u", "v", "kappa"), and a
log gain before the coupling ("antenna") or after it ("channel"). Phases and amplitudes have their
own unknowns, and are fitted apart.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Literal, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from calib.fitting.adjustment.looks import MANY_DIRECTIONS, Looks
from calib.fitting.adjustment.mixed_model import Size
from calib.folder.measurements import Tolerances
from calib.models.elements import exponents, monomials
from fas.arrays import Indices, Mask, Real

Part: TypeAlias = Literal["phase", "amplitude"]

COMMON_HEIGHT = 0.25
"""How far from z = 0 the phase centres may well lie, in wavelengths."""

FAR_M = 20.0
"""A source of unstated range has an inverse range of 0, with a deviation of 1 over this."""

# A gain's phase is known only to whole turns, so it is no evidence of where the reference stood.
# A prior of deviation σ moves the reference by (the phase that its survey allows / σ)² of a turn.
_FREE = 1e4
_PROBE_DEGREE = 3
_ONE = np.ones(1)


@dataclass(frozen=True, eq=False)
class Term:
    """Groups of J unknowns of one kind.

    Attributes:
        group: The group that acts on each reading, or −1 for none. It broadcasts to (M, N).
        shifts: For each quantity, its slopes along the group's unknowns, (M, N, J) likewise.
        mixes: For each size, its square's factor in their variance, (groups, J) likewise.
        is_local: Whether each group acts on the looks of one layout alone.
    """

    group: Indices
    shifts: Mapping[str, ArrayLike]
    mixes: Mapping[str, ArrayLike]
    is_local: bool = False


def sizes_of(looks: Looks, tolerances: Tolerances, part: Part, degree: int) -> dict[str, Size]:
    """What is expected before any reading. Lengths are in metres, and angles in radians."""
    wavelength_m = looks.wavelength_m
    many = looks.directions >= MANY_DIRECTIONS
    sizes = {
        "level": Size(3.0, 0.0),
        "gain": Size(_FREE, 0.0),
        "port gain": Size(0.03),
        "misfit": Size(0.01),
        "sighting misfit": Size(0.003),
        "probe noise": Size(0.003),
        "sighting noise": Size(0.002),
        "probe pattern": Size(0.05 if part == "phase" else 1.0),
        "shared pattern": Size(0.05, 0.5),
        "flex": Size(0.002),
        "drift": Size(0.003),
        "offset": Size(0.05 * wavelength_m),
        "strain": Size(0.005),
        "backlash": Size(0.003 * wavelength_m),
        "repeatability": Size(0.001 * wavelength_m),
        "astray": Size(wavelength_m, 0.0),
        "centre": Size(0.003 * wavelength_m),
        "height": Size(0.005 * wavelength_m),
        "common height": Size(COMMON_HEIGHT * wavelength_m, 0.0),
        "rotation": Size(math.radians(2), 0.0),
        "scale": Size(0.005, 0.0),
        "probe place": Size(tolerances.probe_m, 0.5),
        "probe datum": Size(tolerances.probe_m, 0.0),
        "direction": Size(math.radians(tolerances.direction_deg), 1.0 if many else 0.5),
        "range": Size(tolerances.range_m, 0.5),
        "curvature": Size(1 / FAR_M, 1.0),
        "common curvature": Size(0.1, 0.0),
    }
    sizes |= {f"pattern {order}": Size(0.02) for order in range(1, degree + 1)}
    for row, axis in np.ndindex(len(looks.fixed), 2):
        sizes[own_repeatability(row, axis)] = Size(2e-4 * wavelength_m)
    return sizes


def own_repeatability(row: int, axis: int) -> str:
    """The name of the size by which one axis of one stage scatters more than the others."""
    return f"repeatability {row + 1}{'xy'[axis]}"


def terms_of(looks: Looks, uv: Real, part: Part, degree: int) -> dict[str, Term]:
    """All the unknowns of one part, with each port's directions to the sources, (M, N, 2).

    The ports' patterns are polynomials of `degree`. With 0, the ports are not fitted at all.
    """
    terms = _gain_terms(looks)
    if degree:
        terms |= _pattern_terms(looks, uv, part, degree)
    if part == "phase":
        terms |= _survey_terms(looks)
        if degree:
            terms |= _antenna_terms(looks)
            terms |= _stage_terms(looks)
    return {name: term for name, term in terms.items() if (term.group >= 0).any()}


def reading_mixes(looks: Looks) -> dict[str, Real]:
    """For each size, its square's factor in the variance of a reading of full strength, (M, N).

    Noise is new in each reading. Misfit belongs to a source and a place, so a fixed port has it
    again in every layout. It is then an unknown, lest the repeats seem to average it away.
    """
    is_probe = looks.is_probe[:, None]
    repeated = _repeated(looks)
    fresh = ~(repeated & looks.fixed)
    mixes = {"misfit": fresh, "probe noise": repeated & is_probe}
    mixes["sighting noise"] = repeated & ~is_probe
    mixes["sighting misfit"] = fresh & ~is_probe & looks.has_probes
    return {name: np.broadcast_to(mix, fresh.shape).astype(float) for name, mix in mixes.items()}


def stage_centres_m(looks: Looks) -> Real:
    """Where each stage's offset is taken, (N, 2)."""
    return looks.of("commanded_m").mean(axis=0)


def rigid_motions(looks: Looks) -> Real:
    """How the fixed ports follow a turn, two tilts and a scale error of them all, (N, 3, 4)."""
    x, y = (stage_centres_m(looks) - looks.centre_m).T * looks.fixed
    zero = np.zeros_like(x)
    motions = [[-y, zero, zero, x], [x, zero, zero, y], [zero, x, y, zero]]
    return np.moveaxis(np.array(motions), -1, 0)


def _gain_terms(looks: Looks) -> dict[str, Term]:
    ports = np.arange(len(looks.fixed))
    is_probe = looks.is_probe[:, None]
    terms = {}
    each = np.arange(len(looks.each))[:, None]
    terms["level"] = Term(each, {"channel": _ONE}, {"level": 1}, is_local=True)
    heard = ~is_probe & (looks.of("strength") > 0)  # nothing would bound a dead channel's gain
    terms["gain"] = Term(_where(heard, ports), {"channel": _ONE}, {"gain": 1})

    sighted = np.zeros(looks.source.max() + 1)
    sighted[looks.source[~looks.is_probe]] = looks.has_probes
    terms["misfit"] = Term(
        _where(_repeated(looks) & looks.fixed, _per_port(looks, looks.source)),
        {"channel": _ONE},
        {"misfit": 1, "sighting misfit": np.repeat(sighted, len(ports))[:, None]},
    )
    if len(np.unique(looks.arrival[looks.is_probe])) > 1:
        arrivals = _where(is_probe, _per_port(looks, looks.arrival))
        terms["flex"] = Term(arrivals, {"channel": _ONE}, {"flex": 1}, is_local=True)
        moments = looks.of("moment")[:, None, None]
        terms["drift"] = Term(_where(is_probe, ports), {"channel": moments}, {"drift": 1})
    return terms


def _pattern_terms(looks: Looks, uv: Real, part: Part, degree: int) -> dict[str, Term]:
    """A phase that is linear in u and v is a shift of the port or the probe, so it is left out."""
    kept, orders = pattern_columns(part, degree)
    mixes = {f"pattern {order}": orders == order for order in range(1, degree + 1)}
    terms = {}
    terms["pattern"] = Term(
        np.arange(len(looks.fixed)),
        {"antenna": monomials(uv, degree)[..., kept]},
        {"port gain": orders == 0, **mixes},
    )
    usual_uv = np.array([uv[looks.source == source].mean(axis=(0, 1)) for source in looks.source])
    kept = pattern_columns(part, _PROBE_DEGREE)[0][1:]
    terms["probe pattern"] = Term(
        _where(looks.is_probe, looks.source)[:, None],
        {"antenna": monomials(uv - usual_uv[:, None], _PROBE_DEGREE)[..., kept]},
        {"probe pattern": 1},
    )
    if part == "phase":  # like probes have like wavefronts, whose errors do not average out
        kept = pattern_columns(part, _PROBE_DEGREE + 1)[0][1:]
        terms["shared pattern"] = Term(
            _where(looks.is_probe, 0 * looks.source)[:, None],
            {"antenna": monomials(uv, _PROBE_DEGREE + 1)[..., kept]},
            {"shared pattern": 1},
        )
    return terms


def pattern_columns(part: Part, degree: int) -> tuple[Indices, Indices]:
    """Which of the `monomials` a part's pattern has, and the order of each."""
    orders = exponents(degree).sum(axis=1)
    kept = np.flatnonzero((orders != 1) | (part == "amplitude"))
    return kept, orders[kept]


def _survey_terms(looks: Looks) -> dict[str, Term]:
    probes = _where(looks.is_probe, looks.source)[:, None]
    away = dict(zip("xyz", -np.eye(3), strict=True))
    terms = {}
    terms["probe place"] = Term(probes, away, {"probe place": 1})
    terms["probe datum"] = Term(probes.clip(max=0), away, {"probe datum": 1})

    sighted = _where(~looks.is_probe, looks.source)[:, None]
    kappa = np.zeros((looks.source.max() + 1, 1))
    kappa[looks.source, 0] = looks.of("stated")[:, 2]
    terms["direction"] = Term(sighted, {"u": (1, 0), "v": (0, 1)}, {"direction": 1})
    terms["range"] = Term(sighted, {"kappa": _ONE}, {"range": kappa**4, "curvature": kappa == 0})
    if looks.directions >= MANY_DIRECTIONS:  # a turntable's source keeps its range
        unstated = _where(kappa[looks.source] == 0, sighted.clip(max=0))
        terms["common range"] = Term(unstated, {"kappa": _ONE}, {"common curvature": 1})
    return terms


def _antenna_terms(looks: Looks) -> dict[str, Term]:
    ports = np.arange(len(looks.fixed))
    terms = {}
    terms["height"] = Term(ports, {"z": _ONE}, {"height": 1})
    if looks.has_ranges:
        terms["common height"] = Term(0 * ports, {"z": _ONE}, {"common height": 1})
    terms["centre"] = Term(_where(looks.fixed, ports), {"x": (1, 0), "y": (0, 1)}, {"centre": 1})
    if not looks.has_probes:  # with them, the fixed ports define the axes
        terms["rigid"] = Term(
            _where(looks.fixed, 0 * ports),
            dict(zip("xyz", rigid_motions(looks).swapaxes(0, 1), strict=True)),
            {"rotation": (1, 1, 1, 0), "scale": (0, 0, 0, 1)},
        )
    return terms


def _stage_terms(looks: Looks) -> dict[str, Term]:
    """Each stage has an offset, two strains and a backlash along x, and the same along y."""
    ports = np.arange(len(looks.fixed))
    commanded_m = looks.of("commanded_m")
    levers = np.zeros((2, *commanded_m.shape[:2], 2, 4))
    for axis in range(2):
        levers[axis, ..., axis, 0] = 1.0
        levers[axis, ..., axis, 1:3] = commanded_m - stage_centres_m(looks)
        levers[axis, ..., axis, 3] = -looks.of("heading")[..., axis] / 2
    terms = {}
    terms["stage"] = Term(
        _where(~looks.fixed, ports),
        dict(zip("xy", levers.reshape(*levers.shape[:3], 8), strict=True)),
        {"offset": (1, 0, 0, 0) * 2, "strain": (0, 1, 1, 0) * 2, "backlash": (0, 0, 0, 1) * 2},
    )

    arrivals = looks.arrival.max() + 1
    astray = np.zeros((arrivals, len(ports)))
    astray[looks.arrival] = looks.of("astray")
    mixes = {"repeatability": np.ones(1), "astray": astray.reshape(-1, 1)}
    for row, axis in np.ndindex(len(ports), 2):
        if not looks.fixed[row]:
            own = np.outer(np.tile(ports == row, arrivals), np.eye(2)[axis])
            mixes[own_repeatability(row, axis)] = own
    group = _where(~looks.fixed, _per_port(looks, looks.arrival))
    terms["arrival"] = Term(group, {"x": (1, 0), "y": (0, 1)}, mixes, is_local=True)
    return terms


def _repeated(looks: Looks) -> Mask:
    """The looks (M, 1) whose source was heard in another layout too."""
    return (np.bincount(looks.source) > 1)[looks.source, None]


def _per_port(looks: Looks, groups: Indices) -> Indices:
    """Groups of looks (M,), each split by port: (M, N)."""
    return groups[:, None] * len(looks.fixed) + np.arange(len(looks.fixed))


def _where(acts: Mask, group: Indices) -> Indices:
    return np.where(acts, group, -1)
