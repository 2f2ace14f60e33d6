import os
import pickle
import subprocess
import sys

import numpy as np
import pytest

import fas
from tests.paper import MANIFOLD, SOURCES, SPARSE_M, constraints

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


def test_an_aperture_with_no_channels_is_refused():
    deaf = MANIFOLD.at(SPARSE_M).only(np.zeros(16, bool))
    with pytest.raises(fas.InputError, match="no channels"):
        fas.fisher_information(deaf, SOURCES, 10)


def test_a_batch_of_mixings_or_of_ranges_broadcasts():
    aperture = MANIFOLD.at(SPARSE_M)
    plain, doubled = fas.fisher_information(
        aperture.behind(np.array([np.eye(16), 2 * np.eye(16)])), SOURCES, 10
    )
    np.testing.assert_allclose(doubled, 4 * plain)
    ranges_per_m = np.array([[0.0, 0.1], [0.2, 0.3], [0.4, 0.5]])
    each = [fas.Wave(60.0, SPARSE_M, SOURCES.uv, own).response for own in ranges_per_m]
    np.testing.assert_array_equal(fas.Wave(60.0, SPARSE_M, SOURCES.uv, ranges_per_m).response, each)


def test_a_design_takes_a_frequency_in_single_precision():
    single, double = (
        fas.design_layout(fas.Manifold(kind(3.5e9)), constraints(), SOURCES, (150, 150))
        for kind in (np.float32, float)
    )
    assert single.objective == pytest.approx(double.objective, abs=0.3)


def test_a_baseline_counts_the_channels_of_every_look():
    looks = [fas.Look.of_noise(MANIFOLD.at(SPARSE_M[rows]), 100) for rows in (slice(9), [0, 1, 3])]
    with pytest.raises(fas.InputError, match="not 5"):
        fas.SectorMusic()(*looks, sources=5)
