"""Make a virtual environment with faslab in it, then run the demo or the tests.

Usage: python scripts/bootstrap.py demo|test [arguments to pass on]

It needs only Python 3.11 or later. The environment is `.venv` in the checkout, or the folder that
FASLAB_VENV names.
"""

import os
import subprocess
import sys
import venv
from pathlib import Path

CHECKOUT = Path(__file__).resolve().parent.parent
# The extras that each job needs, and the module that does it.
JOBS = {
    "demo": ("", ["faslab", "demo"]),
    "test": ("[test]", ["pytest", "-n", "auto", "--dist", "worksteal"]),
}


def prepared_python(extras: str) -> Path:
    """The environment's interpreter, after installing whatever is missing or out of date."""
    folder = Path(os.environ.get("FASLAB_VENV", CHECKOUT / ".venv"))
    python = folder / ("Scripts/python.exe" if os.name == "nt" else "bin/python")
    stamp = folder / f"installed{extras}.txt"
    wanted = f"{CHECKOUT}\n".encode() + (CHECKOUT / "pyproject.toml").read_bytes()
    if not (python.exists() and stamp.exists() and stamp.read_bytes() == wanted):
        print(f"Installing faslab into {folder} ...", file=sys.stderr)
        venv.create(folder, with_pip=True)
        install = ["-m", "pip", "install", "--quiet", "--editable", f"{CHECKOUT}{extras}"]
        if subprocess.call([str(python), *install], stdout=sys.stderr) != 0:
            sys.exit("The installation failed; pip's own message is above.")
        stamp.write_bytes(wanted)
    return python


def main() -> int:
    """Run the job named on the command line, and return its exit status."""
    if sys.version_info < (3, 11):  # noqa: UP036
        sys.exit("faslab needs Python 3.11 or later.")
    if len(sys.argv) < 2 or sys.argv[1] not in JOBS:
        sys.exit(__doc__)
    extras, command = JOBS[sys.argv[1]]
    python = prepared_python(extras).absolute()
    folder = CHECKOUT if sys.argv[1] == "test" else None
    return subprocess.call([str(python), "-m", *command, *sys.argv[2:]], cwd=folder)


if __name__ == "__main__":
    sys.exit(main())
