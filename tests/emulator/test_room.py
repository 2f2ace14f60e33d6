"""Near sources and walls, against image sources at plain distances."""

import numpy as np
import pytest

import emulator
import fas
import faslab
from fas.directions.angles import unit_vectors
from faslab.bench.assembly import world_model

WALLS = [{"y": "-1.2 m", "reflection_db": -6}, {"x": "3 m", "reflection_db": -20, "phase": "0 deg"}]


def world_of(source, walls):
    setup = faslab.example_setup({"scene.sources": [source], "scene.walls": walls})
    return emulator.World(world_model(setup), np.random.default_rng(0))


@pytest.mark.parametrize("range_m", [4.0, None])
def test_the_ports_hear_a_source_and_its_images(range_m):
    source = {"u": -0.2, "v": 0.1} | ({"range": f"{range_m} m"} if range_m else {})
    world = world_of(source, WALLS)
    wavenumber = 2 * np.pi / world.model.manifold.wavelength_m
    ports_m = np.pad(world.layout_m, ((0, 0), (0, 1)))
    x, y, z = ports_m[:9].mean(axis=0) + (range_m or 1e7) * unit_vectors(np.array([-0.2, 0.1]))
    expected = 0
    for place_m, gain in [((x, y, z), 1), ((x, -2.4 - y, z), -(10**-0.3)), ((6 - x, y, z), 0.1)]:
        distances_m = np.linalg.norm(ports_m - place_m, axis=1)
        expected += gain * np.exp(-1j * wavenumber * distances_m) * (range_m or 1e7) / distances_m
    heard = world.scene.steering(world.aperture(16), 0.0)[:, 0]
    turn = np.exp(1j * np.angle(np.vdot(expected, heard)))
    np.testing.assert_allclose(heard, turn * expected, atol=1e-4)


@pytest.mark.parametrize(
    ("source", "wall", "cause"),
    [
        ({"u": 0, "v": 0}, {"x": "0.5 m", "reflection_db": -6}, "runs through array.region"),
        ({"u": 0, "v": -0.5, "range": "4 m"}, WALLS[0], "behind the wall"),
        ({"u": 0, "v": 0, "range": "4 mm"}, WALLS[0], "less than a wavelength"),
        ({"u": 0, "v": 0}, {"x": "-1 m", "y": "-1 m", "reflection_db": -6}, "either x or y"),
        ({"u": 0, "v": 0}, {"x": "-1 m", "reflection_db": 6}, "reflection_db"),
    ],
)
def test_a_room_that_cannot_be_is_refused(source, wall, cause):
    with pytest.raises(fas.InputError, match=cause):
        world_of(source, [wall])
