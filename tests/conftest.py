import json
import os
from dataclasses import dataclass
from importlib import import_module
from pathlib import Path

import numpy as np
import pytest
from hypothesis import settings
from threadpoolctl import threadpool_limits
from typer.testing import CliRunner

from fas.kernels.compiling import load_kernels
from faslab.cli import app
from faslab.setup.loading import example_text

settings.register_profile("quick", max_examples=40, derandomize=True, deadline=None, database=None)
settings.load_profile("quick")

SHARED = Path(os.environ.get("FASLAB_SHARED", Path(__file__).parents[2] / "shared"))


def pytest_sessionstart(session):
    """Compile the kernels once, before any worker starts or any test waits for a process."""
    if not hasattr(session.config, "workerinput"):
        for name in ("calib.fitting.fit", "fas.design.solve", "fas.estimation.estimator"):
            import_module(name)
        load_kernels()


@pytest.fixture(autouse=True, scope="session")
def _one_thread():
    with threadpool_limits(1):
        yield


@pytest.fixture
def rng():
    return np.random.default_rng(20)


@pytest.fixture(scope="session")
def shared():
    """The folder of reference data, which is not part of the project."""
    if not (SHARED / "data").is_dir():
        pytest.skip("the reference data are absent; set FASLAB_SHARED to their folder")
    return SHARED


@pytest.fixture
def setup_file(tmp_path):
    path = tmp_path / "setup.toml"
    path.write_text(example_text(), encoding="utf-8")
    return path


@dataclass
class Outcome:
    status: int
    stdout: str
    stderr: str

    @property
    def json(self):
        assert self.status == 0, self.stderr
        return json.loads(self.stdout)


@pytest.fixture(scope="session")
def cli():
    """Run a faslab command in this process. A traceback fails the test."""

    def invoke(*arguments):
        result = CliRunner().invoke(app, [str(a) for a in arguments], catch_exceptions=False)
        return Outcome(result.exit_code, result.stdout, result.stderr)

    return invoke
