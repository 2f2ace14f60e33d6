import os
import pickle
import subprocess
import sys

import numpy as np
import pytest

import fas
from tests.paper import MANIFOLD, SOURCES, SPARSE_M

CALLER = """
from helper import factor
from fas.kernels.compiling import Kernel

@Kernel
def scaled(value: float) -> float:
    return factor() * value

print(scaled(1.0))
"""
HELPER = """
from fas.kernels.compiling import inner
FACTOR = {}

@inner
def factor():
    return FACTOR
"""


def test_a_kernel_is_compiled_once_and_again_when_another_file_changes_what_it_calls(tmp_path):
    def run(factor):
        (tmp_path / "helper.py").write_text(HELPER.format(factor))
        environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path / "cache")}
        command = [sys.executable, "-B", tmp_path / "caller.py"]
        done = subprocess.run(command, env=environment, capture_output=True, text=True, check=True)
        return float(done.stdout), "Compiling" in done.stderr

    (tmp_path / "caller.py").write_text(CALLER)
    assert [run(2.0), run(2.0), run(30.0)] == [(2.0, True), (2.0, False), (30.0, True)]


def test_a_look_that_was_unpickled_into_read_only_memory_gives_the_same_estimate():
    aperture = fas.Aperture(SPARSE_M, MANIFOLD.wavelength_m)
    steering = aperture.steering(SOURCES.uv)
    look = fas.Look(aperture, steering @ SOURCES.snr @ steering.conj().T + np.eye(16), 300)
    expected, buffers = fas.estimate(look, sources=2), []
    text = pickle.dumps(look, protocol=5, buffer_callback=buffers.append)
    copy = pickle.loads(text, buffers=[bytes(buffer) for buffer in buffers])

    assert not copy.aperture.ports.offsets_m.flags.writeable
    np.testing.assert_array_equal(fas.estimate(copy, sources=2).uv, expected.uv)


@pytest.mark.parametrize("heights_m", [np.zeros(15), np.zeros(17), np.zeros((16, 1))])
def test_heights_that_do_not_suit_the_ports_never_reach_a_kernel(heights_m):
    aperture = fas.Aperture(SPARSE_M, MANIFOLD.wavelength_m, heights_m=heights_m)
    with pytest.raises(fas.InputError, match="one height"):
        aperture.steering(SOURCES.uv)
    with pytest.raises(fas.InputError, match="one height"):
        fas.estimate(fas.Look.of_noise(aperture, 100), sources=1)
