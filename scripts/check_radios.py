"""Measure the closed loop through the virtual radios, against its bound.

Usage: python scripts/check_radios.py [--trials N] [--speed-up X] [CASE ...]

Each case runs `faslab serve` in a process of its own, with virtual GRBL stages.
"""

import argparse
import subprocess
import sys
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import tomli_w

import faslab

FIVE_PORTS: dict[str, Any] = {
    "array.frequency": "868 MHz",
    "array.region": ["3 lambda", "3 lambda"],
    "array.seed_side": 2,
    "array.free_ports": 1,
    "scene.sources": [{"polar": "25 deg", "azimuth": "40 deg"}],
    "frame.sources": 1,
    "frame.range": "far",
    "frame.coherence_time": "1000 s",
    "actuator.speed": "1000 mm/s",
    "actuator.acceleration": "5000 mm/s^2",
}
FLAWS = {"dc_offset_db": 10, "iq_image_db": -20, "noise_error_db": 1.5, "squelched": 0.1}
SWITCHED = {
    "instruments.switch": {"driver": "scpi", "address": "served"},
    "instruments.receiver": {"driver": "zeromq", "address": "served", "through_switch": True},
    "instruments.receiver.slip_check": False,
}
SIXTEEN_PORTS = {"frame.range": "far", "frame.coherence_time": "1000 s"}
CASES: dict[str, tuple[str, dict[str, Any]]] = {
    "kraken": ("kraken", FIVE_PORTS),
    "zeromq": ("zeromq", FIVE_PORTS),
    "kraken-16": ("kraken", SIXTEEN_PORTS),
    "zeromq-16": ("zeromq", SIXTEEN_PORTS),
    "flawed": ("zeromq", FIVE_PORTS | {"emulator.radio": FLAWS}),
    "switched": ("zeromq", FIVE_PORTS | SWITCHED),
}


def measure(radio: str, values: dict[str, Any], trials: int, speed_up: float) -> faslab.Summary:
    """Serve the setup of `faslab init` with these values, and run frames on it."""
    with TemporaryDirectory() as folder:
        source = Path(folder, "setup.toml")
        source.write_text(tomli_w.dumps(faslab.example_setup(values).document), encoding="utf-8")
        command = [sys.executable, "-m", "faslab", "serve", str(source), "--json", "--tcp"]
        command += ["--write", f"{folder}/bench.toml", "--receiver", radio]
        command += ["--speed-up", str(speed_up)]
        with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as server:
            try:
                assert server.stdout is not None
                server.stdout.readline()  # the setup is written by now
                return faslab.run(faslab.load_setup(f"{folder}/bench.toml"), trials).summary
            finally:
                server.terminate()


def main() -> None:
    """Print a row for each case."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="*", default=list(CASES), metavar="CASE")
    parser.add_argument("--trials", type=int, default=200)
    parser.add_argument("--speed-up", type=float, default=20)
    arguments = parser.parse_args()
    print("| Case | RMSE | CRB | Ratio | Inside the 95% region | Moved |")
    for case in arguments.cases:
        result = measure(*CASES[case], arguments.trials, arguments.speed_up)
        print(
            f"| `{case}` | {result.rmse_deg:.4f}° | {result.crb_deg:.4f}° "
            f"| {result.rmse_deg / result.crb_deg:.2f} | {result.coverage_95:.0%} "
            f"| {result.moved_fraction:.0%} |",
            flush=True,
        )


if __name__ == "__main__":
    main()
