"""The paper's coherence loss under random position error, checked on the emulator."""

import math
from dataclasses import replace

import numpy as np

import emulator
import fas
import hil
from fas.arrays import Real, lengths
from faslab.bench.assembly import world_model
from faslab.setup.model import Setup
from faslab.studies.rows import Row

_MOVES = 200
_SNAPSHOTS = 16
_OBLIQUE_UV = (0.6, 0.6)  # the loss grows away from broadside, so one direction lies far off


def coherence_rows(setup: Setup, seed: int) -> list[Row]:
    """E[exp(j(Δφ_i − Δφ_j))] over pairs of moved ports: measured, and exp(−k² ηᵀ Σp η).

    The ports are moved many times. After each move a strong source is received from the scene's
    most oblique direction and from one further off. The bench's other faults are left out.
    """
    constraints, covariance_m2 = setup.constraints(), setup.actuator.position_covariance_m2
    movable, manifold = constraints.movable, fas.Manifold(setup.array.frequency_hz)
    if len(movable) < 2:
        return []
    faulty, error = world_model(setup), emulator.StageError(repeatability_m2=covariance_m2)
    model = replace(
        faulty,
        manifold=manifold,
        stage_errors=dict.fromkeys(movable.tolist(), error),
        actuator=emulator.ActuatorModel(faulty.actuator.profile),
    )
    scene_uv = model.scene.sources.uv
    directions = np.array([scene_uv[lengths(scene_uv).argmax()], _OBLIQUE_UV])
    measured = _measure(model, constraints, directions, np.random.default_rng(seed))
    wavenumber = 2 * math.pi / manifold.wavelength_m
    return [
        {
            "size_m": setup.actuator.position_error_m,
            "u": float(uv[0]),
            "v": float(uv[1]),
            "formula": math.exp(-(wavenumber**2) * uv @ covariance_m2 @ uv),
            "emulated": float(values.mean()),
            "standard_error": float(values.std(ddof=1)) / math.sqrt(_MOVES),
        }
        for uv, values in zip(directions, measured.T, strict=True)
    ]


def _measure(
    model: emulator.WorldModel,
    constraints: fas.Constraints,
    directions: Real,
    rng: np.random.Generator,
) -> Real:
    """Each move's mean cosine of the pairs' phase errors, (moves, directions)."""
    world, movable = emulator.World(model, rng), constraints.movable
    bench, standby_m = emulator.emulated_bench(world), constraints.standby_m
    # Where the ports go does not matter, so each makes a move of no length.
    routes = (fas.Route(i, standby_m[[i, i]], model.actuator.profile) for i in movable.tolist())
    plan, pairs = fas.Plan(standby_m, tuple(routes)), np.triu_indices(len(movable), k=1)
    nominal = model.manifold.at(standby_m).steering(directions)
    cosines = np.empty((_MOVES, len(directions)))
    for move in range(_MOVES):
        hil.move(bench.stages, constraints, plan)
        for place, uv in enumerate(directions):
            world.set_reference(uv)
            samples = bench.receiver.acquire(len(standby_m), _SNAPSHOTS) / nominal[:, place, None]
            products = samples[movable] @ samples[movable].conj().T
            cosines[move, place] = np.cos(np.angle(products[pairs])).mean()
    return cosines
