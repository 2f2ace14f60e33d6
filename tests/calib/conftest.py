import shutil

import pytest

import faslab
from tests.calib.benches import small_setup


@pytest.fixture(scope="session")
def calibrated(tmp_path_factory):
    """The small bench's calibration. Tests must not change its folder."""
    return faslab.calibrate(small_setup(), tmp_path_factory.mktemp("calibrated"))


@pytest.fixture
def folder(calibrated, tmp_path):
    """A copy of that folder."""
    return shutil.copytree(calibrated.path.parent, tmp_path / "folder")
