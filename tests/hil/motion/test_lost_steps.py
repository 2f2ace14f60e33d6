"""The check for lost steps, in the emulator."""

from functools import cache

import numpy as np
import pytest

import emulator
import faslab
from emulator.bench import EmulatedReceiver
from faslab.bench.assembly import world_model
from hil import InstrumentError
from hil.motion.lost_steps import SlipWatch

UV = np.array([[0.18, 0.10], [0.29, 0.17]])
SCENES = {
    "one source": {"scene.sources": [{"u": 0.18, "v": 0.10}]},
    "two sources": {},
    "coupled": {"emulator.preset": "realistic"},
    "drifting": {"scene.drift": "1 deg/s"},
}


@cache
def parts(scene):
    sources = [{"u": u, "v": v} for u, v in UV.tolist()]
    setup = faslab.example_setup({"scene.sources": sources} | SCENES[scene])
    return world_model(setup), setup.constraints(), setup.array.wavelength_m


def check_after(scene, seed, lost_m):
    model, constraints, wavelength_m = parts(scene)
    world = emulator.World(model, np.random.default_rng(seed))
    receiver, still = EmulatedReceiver(world), scene != "drifting"
    watch = SlipWatch(receiver, constraints, wavelength_m, 600, 0.02 * wavelength_m, still)
    world.env.run(world.env.now + 10)
    world.actuators[13].set_lost_m(np.array([lost_m, 0.0]))
    watch.check(UV)


@pytest.mark.parametrize("scene", SCENES)
def test_a_slip_is_found_and_noise_is_not_taken_for_one(scene):
    for seed in range(20):
        check_after(scene, seed, lost_m=0.0)
    with pytest.raises(InstrumentError, match=r"lost steps.*`faslab home`"):
        check_after(scene, 0, lost_m=0.025)
