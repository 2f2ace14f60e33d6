"""Measure faslab's speed, single-threaded, as ratios within one run.

Usage: python scripts/benchmark.py [PART ...]

The other tools come with `pip install ".[benchmark]"`. docs/performance.md gives the method.
"""

import argparse

from benchmarks import design, estimation, frames, scaling
from threadpoolctl import threadpool_limits

PARTS = {"estimation": estimation, "design": design, "frames": frames, "scaling": scaling}


def main() -> None:
    """Run the parts asked for, or all of them."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", metavar="PART", help=", ".join(PARTS))
    names = parser.parse_args().parts or list(PARTS)
    if unknown := set(names) - set(PARTS):
        parser.error(f"unknown part {unknown.pop()!r}; choose from {', '.join(PARTS)}")
    with threadpool_limits(1):
        for name in names:
            print(f"\n{PARTS[name].__doc__}")
            for label, value in PARTS[name].measure():
                print(f"  {label:<44}{value}", flush=True)


if __name__ == "__main__":
    main()
