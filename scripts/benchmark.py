"""Measure faslab's speed on one thread, side by side with other tools and with release 0.1.

Usage: python scripts/benchmark.py [PART ...]

With no part named, it prints the whole table of comparisons. The other tools come with
`pip install ".[benchmark]"`, and the release from this clone's history.
"""

import argparse
from itertools import chain

from benchmarks import design, estimation, frames, near, release, scaling, tracking
from benchmarks.common import Race
from threadpoolctl import threadpool_limits

RACES = {
    "release": release,
    "estimation": estimation,
    "design": design,
    "near": near,
    "tracking": tracking,
}
SIZES = {"frames": frames, "scaling": scaling}


def main() -> None:
    """Run the parts asked for, or all the comparisons."""
    parser = argparse.ArgumentParser(description=__doc__)
    known = ", ".join(RACES | SIZES)
    parser.add_argument("parts", nargs="*", metavar="PART", help=known)
    names = parser.parse_args().parts or list(RACES)
    if unknown := set(names) - {*RACES, *SIZES}:
        parser.error(f"unknown part {unknown.pop()!r}; choose from {known}")
    with threadpool_limits(1):
        if parts := [RACES[name] for name in names if name in RACES]:
            print(Race.header())
            for race in chain.from_iterable(part.races() for part in parts):
                print(race.line(), flush=True)
        for part in (SIZES[name] for name in names if name in SIZES):
            print(f"\n{part.__doc__}")
            for label, value in part.measure():
                print(f"  {label:<44}{value}", flush=True)


if __name__ == "__main__":
    main()
