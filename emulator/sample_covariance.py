"""The sample covariance of a long acquisition, drawn without drawing its snapshots."""

import numpy as np

from emulator.scene import complex_noise
from emulator.world import World
from fas.arrays import Complex, Real, adjoint

_BLOCKS = 64  # the smear of a drifting source then has its variance to 1 part in 64²


def long_look(world: World, ports: int, snapshots: int, rng: np.random.Generator) -> Complex:
    """X Xᴴ / T, (ports, ports), for T snapshots from now, of ports that stand still.

    The scene is held in each of a few blocks of time. A block's sum of x xᴴ is then complex
    Wishart, and Bartlett's decomposition draws it at a cost that does not depend on T. Only
    its first L columns hold any signal. The others are noise alone, so all the blocks' are one.
    """
    scene, period_s = world.transmitting, world.model.snapshot_period_s
    blocks = 1 if scene.is_still else min(_BLOCKS, snapshots)
    edges = np.linspace(0, snapshots, blocks + 1).round()
    times_s = world.env.now + period_s * (edges[:-1] + edges[1:]) / 2
    signal = scene.steering(world.aperture(ports), times_s) @ scene.amplitudes

    count, each = scene.sources.count, np.diff(edges)
    heard = _bartlett(each, count + ports, count, rng)
    samples = (signal @ heard[:, :count] + heard[:, count:]).swapaxes(0, 1).reshape(ports, -1)
    [rest] = _bartlett(np.maximum(each - count, 0).sum(keepdims=True), ports, ports, rng)
    return np.asarray((samples @ adjoint(samples) + rest @ adjoint(rest)) / snapshots)


def _bartlett(snapshots: Real, size: int, columns: int, rng: np.random.Generator) -> Complex:
    """The first columns (B, size, columns) of the Cholesky root of X Xᴴ, for white X (size, T)."""
    freedom = np.maximum(snapshots[:, None] - np.arange(columns), 0)
    below = np.tri(size, columns, -1) * (freedom > 0)[:, None]
    root = complex_noise(below.shape, rng) * below
    root[:, range(columns), range(columns)] = np.sqrt(rng.gamma(freedom))
    return root
