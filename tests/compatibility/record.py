"""Put the installed release on record: `python record.py release-X.Y`.

Run it once for each release, with that release's interpreter. A record is never edited.
"""

import json
import re
import shutil
import subprocess
import sys
import tempfile
from contextlib import chdir
from pathlib import Path

import interface
from commands import COMMANDS, SERVED_COMMANDS, SETUP, serving

KEPT = [
    "setup.toml",
    "example.toml",
    "run/run.json",
    "run/report.html",
    "run/frames/*",
    "sigmf/frames/*",
    "codebook.json",
    "calibration/**/*",
    "sweep/**/*",
    "bench/exchanges.jsonl",
]


def output(command):
    words = [sys.executable, "-m", "faslab", *command.split(), "--json"]
    return json.loads(subprocess.run(words, stdout=subprocess.PIPE, check=True).stdout)


def run_every_command():
    Path("setup.toml").write_text(SETUP, encoding="utf-8")
    documents = {name: output(command) for name, command in COMMANDS.items()}
    with serving() as documents["serve"]:
        documents |= {name: output(command) for name, command in SERVED_COMMANDS.items()}
    return documents


def keep(path, copy):
    """Copy a file. To stay small, a report loses its pictures, and a log all but its start."""
    copy.parent.mkdir(parents=True, exist_ok=True)
    shutil.copyfile(path, copy)
    if path.suffix == ".html":
        copy.write_bytes(re.sub(rb'base64,[^"]*', b"base64,", path.read_bytes()))
    if path.name == "exchanges.jsonl":
        copy.write_bytes(b"".join(path.read_bytes().splitlines(keepends=True)[:12]))


def record(folder):
    with tempfile.TemporaryDirectory() as scratch, chdir(scratch):
        documents = run_every_command()
        for pattern in KEPT:
            for path in filter(Path.is_file, Path().glob(pattern)):
                keep(path, folder / "files" / path)
    described = {
        "python": {name: interface.members(name) for name in interface.public_names()},
        "command_line": interface.command_line(),
        "setup_keys": " ".join(dict.fromkeys(interface.setup_keys())),
        "json_keys": {k: ",".join(sorted(interface.json_keys(v))) for k, v in documents.items()},
    }
    (folder / "interface.json").write_text(json.dumps(described, indent=1) + "\n")


if __name__ == "__main__":
    record(Path(sys.argv[1]).absolute())
