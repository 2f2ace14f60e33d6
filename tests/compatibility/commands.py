"""One small use of every command, the same for the release on record and for today's code."""

import json
import subprocess
import sys
from contextlib import contextmanager

SETUP = """\
format_version = 1

[array]
frequency = "3.5 GHz"
region = ["4 lambda", "4 lambda"]
seed_side = 2
free_ports = 2
min_spacing = "0.45 lambda"

[scene]
sources = [{ u = 0.4, v = 0.3 }]
snr_db = 20

[frame]
sources = 1
seed_snapshots = 20
refine_snapshots = 20
coherence_time = "1000 s"

[calibration]
layouts = 5

[emulator]
gain_error_db = 0.5
phase_error = "10 deg"
stage_offset = "0.02 lambda"
"""

_STUDY = "setup.toml --trials 2 --workers 1 --out"
_LOOKS = "run/frames/frame-0001-seed.npz run/frames/frame-0001-refine.npz"

# Later ones read what earlier ones wrote.
COMMANDS = {
    "init": "init example.toml",
    "design": "design setup.toml",
    "dry run": "run setup.toml --dry-run",
    "run": "run setup.toml --out run --save-frames npz",
    "run as SigMF": "run setup.toml --out sigmf --save-frames sigmf",
    "estimate": f"estimate {_LOOKS} --sources 1 --compass up",
    "codebook": "codebook setup.toml --sectors 1 --moves 2 --out codebook.json",
    "calibrate": "calibrate setup.toml --out calibration",
    "fit": "fit calibration --out calibration.json",
    "sweep": f"study sweep {_STUDY} sweep --vary scene.snr_db=10,20",
    "latency": f"study latency {_STUDY} latency --coherence-time 20s --actuator setup --speed 1m/s",
    "robustness": f"study robustness {_STUDY} robustness --fault gaussian --size 1mm",
    "demo": "demo --trials 1 --out demo",
}
SERVED_COMMANDS = {
    "check": "check bench.toml",
    "home": "home bench.toml",
    "run on instruments": "run bench.toml --out bench",
}


@contextmanager
def serving():
    """Virtual instruments behind `bench.toml`, and what `faslab serve` printed."""
    words = "-m faslab serve setup.toml --write bench.toml --tcp --speed-up 20 --json"
    with subprocess.Popen([sys.executable, *words.split()], stdout=subprocess.PIPE) as server:
        try:
            yield json.loads(server.stdout.readline())
        finally:
            server.terminate()
