"""Which source is which after a crossing.

Their courses decide that, unless one turned or faded just then, or the array was too small to
measure them. So each source's usual level is learnt while it is in the clear, and two that come out
of a crossing with each other's levels exchange their ids.
"""

from dataclasses import replace
from itertools import combinations

from fas.tracking.belief import Belief, Level
from fas.tracking.reading import Reading

_CLEAR_DEVIATIONS = 10.0  # nearer than this, an error of position moves power between two sources
_EXCHANGE_NATS = 3.0


def identified(belief: Belief, reading: Reading) -> Belief:
    """The belief after a reading, with the levels brought up to date and the ids put right."""
    groups = reading.source_groups
    heard = [row for group in groups for row in group]
    crowds = {row: set(group) - {row} for group in groups for row in group}
    for first, second in combinations(heard, 2):
        if not _are_clear(belief, first, second):
            crowds[first].add(second)
            crowds[second].add(first)
    clear = [row for row in heard if not crowds[row]]
    for row in clear:
        if belief.paths[row].rivals:
            belief = _settled(belief, row, clear)
    changed = {}
    for row in heard:
        path = belief.paths[row]
        rivals = {belief.paths[other].source for other in crowds[row]}
        level = path.level or Level.guessed(path.snr)
        if rivals:
            changed[row] = replace(path, level=level, rivals=path.rivals | rivals)
        else:
            changed[row] = replace(path, level=level.after(path.snr), rivals=frozenset())
    return belief.with_changed(changed)


def _are_clear(belief: Belief, first: int, second: int) -> bool:
    motion, paths = belief.motion, belief.paths
    u, v = (motion.states[first, :2] - motion.states[second, :2]).tolist()
    covariance = motion.own_covariance(first)[:2, :2] + motion.own_covariance(second)[:2, :2]
    (uu, uv), (_, vv) = (covariance + (paths[first].bias + paths[second].bias)[:2, :2]).tolist()
    along = uu * u * u + 2 * uv * u * v + vv * v * v
    return bool((u * u + v * v) ** 2 > _CLEAR_DEVIATIONS**2 * along)


def _settled(belief: Belief, row: int, clear: list[int]) -> Belief:
    """With a source that has just come clear under the id that its level speaks for."""
    paths = belief.paths
    best_nats, best = _EXCHANGE_NATS, None
    for other in belief.sources:
        ours, theirs = paths[row].level, paths[other].level
        if paths[other].source not in paths[row].rivals or ours is None or theirs is None:
            continue
        nats = ours.surprise(paths[row].snr) - theirs.surprise(paths[row].snr)
        if other in clear:
            nats += theirs.surprise(paths[other].snr) - ours.surprise(paths[other].snr)
        if nats > best_nats:
            best_nats, best = nats, other
    if best is None:
        return belief
    first, second = paths[row], paths[best]
    ids = {first.source: second.source, second.source: first.source}
    changed = {r: replace(p, source=ids[p.source]) for r, p in enumerate(paths) if p.source in ids}
    changed[row] = replace(changed[row], level=second.level, rivals=frozenset())
    changed[best] = replace(changed[best], level=first.level, rivals=frozenset())
    return belief.with_changed(changed)
