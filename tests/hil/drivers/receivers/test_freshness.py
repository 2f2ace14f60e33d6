"""The rule for fresh samples, and the checks of samples, against radios made of arithmetic."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from emulator.scene import complex_noise
from hil.drivers.receivers.freshness import Freshness
from hil.drivers.receivers.gnuradio_tags import Tag, read_header, write_header
from hil.drivers.receivers.health import clipped_channels, slipped_channels
from hil.drivers.receivers.paired import as_simultaneous
from hil.drivers.receivers.stream import Block

RATE_HZ = 1000.0
LENGTH = 10
LATENCY_S = 0.1


def first_accepted(arrivals_s, asked_s):
    """The first sample that a look of one block would hold."""
    freshness = Freshness(LATENCY_S)
    for index, arrived_s in enumerate(arrivals_s):
        block = Block(np.zeros((2, LENGTH)), index * LENGTH, RATE_HZ, arrived_s)
        freshness.observe(block)
        fresh = freshness.fresh_part(block, asked_s)
        if arrived_s >= asked_s and fresh.length:
            return fresh.first
    return None


@given(
    origin_s=st.floats(0, 1e5),
    clock_error=st.floats(-2e-4, 2e-4),
    bare_s=st.floats(0, 0.99 * LATENCY_S),
    hold_ups=st.lists(st.tuples(st.integers(20, 300), st.floats(0, 2)), max_size=4),
    asked_s=st.floats(0.5, 3),
)
def test_no_hold_up_lets_an_old_sample_in(origin_s, clock_error, bare_s, hold_ups, asked_s):
    period_s = (1 + clock_error) / RATE_HZ
    delays_s = np.zeros(700)
    for index, delay_s in hold_ups:
        delays_s[index] = delay_s
    ends_s = period_s * LENGTH * np.arange(1, 701)
    arrivals_s = np.maximum.accumulate(ends_s + bare_s + delays_s)
    taken_s = period_s * first_accepted(origin_s + arrivals_s, origin_s + asked_s)
    assert taken_s >= asked_s
    if not hold_ups:
        assert taken_s <= asked_s + LATENCY_S + 2 * period_s


@pytest.mark.parametrize("pace", [1.5, 10, 1000])
def test_a_backlog_from_before_the_connection_is_drained(pace):
    ends_s = LENGTH / RATE_HZ * np.arange(1, 2000)
    arrivals_s = np.maximum(ends_s, 5 + ends_s / pace)
    assert first_accepted(arrivals_s, asked_s=5) / RATE_HZ >= 5


@pytest.mark.parametrize("snapshots", [150, 2000])
def test_clipping_is_told_from_a_large_scale(rng, snapshots):
    samples = 0.6 * complex_noise((300, snapshots), rng)
    assert clipped_channels(1000 * samples, full_scale=1.0) == []
    samples[7] = (1.5 * samples[7]).view(float).clip(-1, 1).view(complex)
    assert clipped_channels(samples, full_scale=1.0) == [7]


def test_a_coarse_converter_that_is_barely_driven_does_not_clip(rng):
    steps = np.round(complex_noise((8, 5000), rng)) / 128
    assert clipped_channels(steps, full_scale=1.0) == []


@pytest.mark.parametrize("lag", [-40, -1, 0, 2])
def test_a_channel_out_of_step_is_found(rng, lag):
    samples = 3 * complex_noise((1, 300), rng) + complex_noise((4, 300), rng)
    samples[2] = np.roll(samples[2], lag)
    assert slipped_channels(samples) == ({2: lag} if lag else {})


def test_tones_that_beat_and_filtered_noise_are_no_slip(rng):
    tones = np.exp(2j * np.pi * np.outer([0.01, 0.06], np.arange(300)))
    assert slipped_channels(np.array([[1, 1], [1, -1]]) @ tones) == {}
    noise = complex_noise((200, 330), rng)
    assert slipped_channels(np.array([np.convolve(n, np.ones(30), "valid") for n in noise])) == {}


@pytest.mark.parametrize("snr", [1.0, 100.0])
def test_visits_give_the_response_with_the_noise_that_its_errors_have(rng, snr):
    response = np.exp(2j * np.pi * rng.random(6))
    pairs = np.column_stack([np.full(5, response[0]), response[1:]])[..., None]
    errors = []
    expected = []
    for _ in range(100):
        visits = pairs * np.sqrt(snr) * complex_noise((5, 1, 200), rng)
        snapshots = as_simultaneous(visits + complex_noise(visits.shape, rng))
        powers, axes = np.linalg.eigh(snapshots @ snapshots.conj().T)
        errors.append(np.angle(axes[:, -1] / axes[0, -1] * response[0] / response).var(ddof=1))
        signal = powers[-1] - powers[:-1].mean()  # the variance of an eigenvector's phases:
        expected.append(6 * powers[-1] * powers[:-1].mean() / (2 * 200 * signal**2))
    assert 0.7 < np.mean(errors) / np.mean(expected) < 1.1


@given(st.data())
def test_a_damaged_tag_header_is_read_or_refused(data):
    tags = [Tag(7, "rx_time", (3, 0.25)), Tag(9, "rx_freq", 1e9)]
    message = bytearray(write_header(5, tags))
    assert read_header(bytes(message) + bytes(16)) == (5, tags, len(message))
    message[data.draw(st.integers(0, len(message) - 1))] = data.draw(st.integers(0, 255))
    try:
        header = read_header(bytes(message))
    except ValueError:
        return
    assert header.size <= len(message)
