"""The sample covariance of a long acquisition, drawn without drawing its snapshots."""

import numpy as np

from emulator.scene import complex_noise
from emulator.world import World
from fas.arrays import Complex, adjoint

_BLOCKS = 64  # the smear of a drifting source then has its variance to 1 part in 64²


def long_look(world: World, ports: int, snapshots: int, rng: np.random.Generator) -> Complex:
    """X Xᴴ / T, (ports, ports), for T snapshots from now, of ports that stand still.

    The scene is held in each of a few blocks of time. A block's sum of x xᴴ is then complex
    Wishart, and Bartlett's decomposition draws it at a cost that does not depend on T.
    """
    scene, period_s = world.transmitting, world.model.snapshot_period_s
    blocks = 1 if scene.is_still else min(_BLOCKS, snapshots)
    edges = np.linspace(0, snapshots, blocks + 1).round()
    times_s = world.env.now + period_s * (edges[:-1] + edges[1:]) / 2
    signal = scene.steering(world.aperture(ports), times_s) @ scene.amplitudes

    count, size = scene.sources.count, scene.sources.count + ports
    freedom = np.maximum(np.diff(edges)[:, None] - np.arange(size), 0)
    factors = np.tril(complex_noise((blocks, size, size), rng), -1) * (freedom > 0)[:, None]
    factors[:, range(size), range(size)] = np.sqrt(rng.gamma(freedom))
    samples = signal @ factors[:, :count] + factors[:, count:]
    return np.asarray((samples @ adjoint(samples)).sum(axis=0) / snapshots)
