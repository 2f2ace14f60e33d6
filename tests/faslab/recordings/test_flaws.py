"""The ordinary flaws of a radio's samples, and arrays that are not flat on the ground."""

import numpy as np
import pytest

import fas
from faslab import InputError
from tests.captured import (
    FREQUENCY_HZ,
    GRID,
    LENGTH,
    OTHER_UV,
    RING,
    UV,
    WAVELENGTH_M,
    estimated,
    is_right,
    noise,
    sound,
    spread,
    steering,
    tone,
)

LEVELS = 10 ** (np.array([[0], [2.5], [-2], [1], [-2.5], [0.5]]) / 20)
TURNS = np.exp(1j * np.array([[0.3], [2.9], [2.2], [-0.4], [1.1], [-2.0]]))


def with_image(samples):
    return samples + 0.1 * TURNS * samples.conj()


FLAWS = {
    "none": (lambda x, rng: x, ""),
    "a common offset": (lambda x, rng: x + 20, "a DC offset"),
    "a weak offset of each channel": (lambda x, rng: x + 0.7 * TURNS, "a DC offset was removed"),
    "an image": (lambda x, rng: with_image(x), "an IQ image, at -20 dB"),
    "unequal gains": (lambda x, rng: x * LEVELS, "gains differ by 5 dB, from channel 5 to chan"),
    "one noisy channel": (
        lambda x, rng: x + 2 * np.eye(6, 1, -3) * noise(rng, LENGTH),
        "noise levels differ by 7 dB",
    ),
    "zeros": (lambda x, rng: x * (np.arange(LENGTH) % 500 < 100), "80% of the samples are squel"),
    "held values": (lambda x, rng: x[:, np.arange(LENGTH).clip(0, 750)], "50% of the samples"),
}


@pytest.mark.parametrize("flaw", FLAWS)
def test_a_flaw_is_named_and_gives_no_source_and_no_bias(flaw, rng):
    spoil, warning = FLAWS[flaw]
    [found], said = estimated(spoil(sound(rng), rng))
    assert is_right(found, UV)
    assert found.snr_db[0] == pytest.approx(14, abs=1)
    assert found.doubts == ()
    assert warning in said
    assert bool(said) == bool(warning)


def test_an_inverted_channel_is_turned_back_unless_another_would_do_as_well(rng):
    two = sound(rng, GRID) + 3 * steering(GRID, OTHER_UV) * noise(rng, LENGTH)
    [found], said = estimated(two * (1 - 2 * np.eye(9, 1, -6)), GRID)
    assert is_right(found, UV, OTHER_UV)
    assert "channel 7 is inverted" in said
    [found], said = estimated(sound(rng) * (1 - 2 * np.eye(6, 1, -4)), sources=1)
    assert "one of channels 2, 5 seems inverted" in said
    assert fas.Doubt.MISFIT in found.doubts


def test_all_flaws_at_once_leave_two_sources(rng):
    samples = sound(rng) + 2 * steering(RING, OTHER_UV) * noise(rng, LENGTH)
    samples = with_image(samples * LEVELS) + 3 * TURNS.conj()
    samples[:, 200:400] = 0
    assert is_right(estimated(samples)[0][0], UV, OTHER_UV, within=0.012)


def test_a_weak_tone_is_not_lost_under_an_offset(rng):
    weak = 0.15 * steering(GRID) * np.exp(0.7j * np.arange(8000))
    [found], said = estimated(weak + noise(rng, 9, 8000) + 0.4, GRID, sources=1)
    assert is_right(found, UV, within=0.07)
    assert "DC offset was removed" in said


def test_a_carrier_at_the_centre_is_a_source(rng):
    carrier = 8 * steering(RING, OTHER_UV)
    [alone], said = estimated(carrier + noise(rng, 6, LENGTH))
    assert (is_right(alone, OTHER_UV), said) == (True, "")
    both = carrier + sound(rng)
    assert is_right(estimated(both)[0][0], OTHER_UV, UV)
    assert is_right(estimated(both, dc="remove")[0][0], UV)


def test_a_carrier_from_broadside_is_not_removed_in_silence(rng):
    [alone], said = estimated(4 + noise(rng, 6, LENGTH))
    assert is_right(alone, (0, 0))
    assert "--dc remove" in said
    both = 8 + sound(rng)
    assert "--dc keep" in estimated(both)[1]
    assert is_right(estimated(both, dc="keep")[0][0], (0, 0), UV)


def test_a_real_waveform_is_not_taken_for_an_image(rng):
    keyed = 5 * steering(RING) * rng.choice([-1, 1], LENGTH)
    [found], said = estimated(keyed + noise(rng, 6, LENGTH))
    assert (is_right(found, UV), said) == (True, "")


def test_filtered_noise_counts_for_fewer_snapshots(rng):
    white = np.array([sound(rng) for _ in range(12)])
    filtered = np.fft.ifft(np.fft.fft(white) * (np.abs(np.fft.fftfreq(LENGTH)) < 0.05))
    found = estimated(filtered)[0]
    assert all(is_right(frame, UV, within=0.02) for frame in found)
    widening = np.mean([frame.std_deg for frame in found]) / estimated(white[0])[0][0].std_deg
    assert widening == pytest.approx(np.sqrt(10), rel=0.15)


def test_unequal_noise_alone_is_no_source(rng):
    assert [len(frame.uv) for frame in estimated(noise(rng, 4, 6, LENGTH) * LEVELS)[0]] == [0] * 4


def test_channels_out_of_phase_give_one_source_no_stronger_than_what_came(rng):
    errors = np.exp(1j * np.radians(12) * rng.normal(size=(2, 6, 1)))
    for frame in estimated(errors * sound(rng))[0]:
        assert is_right(frame, UV, within=0.15)
        assert frame.snr_db[0] < 14.5
        assert fas.Doubt.MISFIT in frame.doubts


def test_no_source_that_was_asked_for_outshines_all_the_power(rng):
    derivative = (1 + 0.3 * RING[:, :1]) * steering(RING)  # two waves mimic it only by cancelling
    samples = 5 * derivative * noise(rng, LENGTH) + noise(rng, 6, LENGTH)
    [found], _ = estimated(samples, sources=2)
    assert found.snr_db.max() < 10 * np.log10(np.var(samples, axis=1).sum())
    assert fas.Doubt.UNRESOLVED in found.doubts


def test_tones_off_centre_are_each_located_at_their_own_frequency(rng):
    samples = 20 * spread(tone(0.4), 0.03) + 10 * spread(tone(-0.3), 0.03, uv=OTHER_UV)
    samples += noise(rng, 6, LENGTH)
    [found], said = estimated(samples, sample_rate_hz=0.03 * FREQUENCY_HZ)
    assert (is_right(found, UV, OTHER_UV, within=0.002), said) == (True, "")
    [unaware], said = estimated(samples)
    assert not is_right(unaware, UV, OTHER_UV, within=0.002)
    assert "give --sample-rate" in said


@pytest.mark.parametrize("origin_hz", [0, FREQUENCY_HZ])
def test_a_band_picks_one_signal(origin_hz, rng):
    samples = 20 * spread(tone(0.4), 0.03) + 3 * spread(tone(-0.3), 0.03, uv=OTHER_UV)
    samples += noise(rng, 6, LENGTH)
    options = {"sample_rate_hz": 0.03 * FREQUENCY_HZ}
    [found], _ = estimated(samples, band_hz=(origin_hz - 9e6, origin_hz - 6e6), **options)
    assert is_right(found, OTHER_UV)
    with pytest.raises(InputError, match="outside"):
        estimated(samples, band_hz=(origin_hz + 20e6, origin_hz + 30e6), **options)


@pytest.mark.parametrize("gains", [1, LEVELS], ids=["equal", "unequal"])
def test_a_wide_signal_is_one_source_at_its_sample_rate(gains, rng):
    samples = gains * (8 * spread(noise(rng, LENGTH), 0.35) + noise(rng, 6, LENGTH))
    [found], _ = estimated(samples, sample_rate_hz=0.35 * FREQUENCY_HZ)
    assert is_right(found, UV)


def test_a_wide_signal_without_its_sample_rate_is_doubted(rng):
    samples = 8 * spread(noise(rng, LENGTH), 0.35) + noise(rng, 6, LENGTH)
    assert fas.Doubt.WIDEBAND in estimated(samples)[0][0].doubts


@pytest.mark.parametrize("spoilt", [0, np.nan, np.inf])
def test_one_bad_frame_does_not_spoil_the_others(spoilt, rng):
    frames = np.array([sound(rng, length=400) for _ in range(3)])
    frames[1] = spoilt
    first, bad, last = estimated(frames)[0]
    assert is_right(first, UV, within=0.01)
    assert is_right(last, UV, within=0.01)
    assert bad.doubts == (fas.Doubt.NO_SIGNAL,)


def test_samples_with_no_q_are_refused_as_real(rng):
    with pytest.raises(InputError, match="Q is zero throughout"):
        estimated(sound(rng).real + 0j)


@pytest.fixture
def sources_of(cli, tmp_path):
    def sources_of(samples, places, *options):
        path = tmp_path / "rec.npz"
        arrays = {"positions_m": places * WAVELENGTH_M, "frequency_hz": FREQUENCY_HZ}
        np.savez(path, snapshots=samples, **arrays)
        document = cli("estimate", path, "--json", *options).json
        return [source for frame in document["frames"] for source in frame["sources"]], document

    return sources_of


@pytest.mark.parametrize("turn_deg", [0, 90, 35])
def test_a_line_gives_the_angle_from_its_broadside(turn_deg, sources_of, rng):
    line = np.array([np.cos(np.radians(turn_deg)), np.sin(np.radians(turn_deg))])
    places = np.outer([0, 0.4, 0.9, 1.3, 2.0], line).round(4) + 3
    [source], document = sources_of(sound(rng, places), places)
    assert source["cone_deg"] == pytest.approx(np.degrees(np.arcsin(UV @ line)), abs=0.15)
    assert source["cone_std_deg"] < 0.1 < 10 < source["std_deg"]
    assert [doubt["kind"] for doubt in document["frames"][0]["doubts"]] == ["cone"]


@pytest.mark.parametrize("tilt_deg", [20, 90])
def test_a_tilted_array_gives_angles_in_its_own_plane(tilt_deg, sources_of, rng):
    tilt = np.radians(tilt_deg)
    axes = np.array([[1, 0, 0], [0, np.cos(tilt), np.sin(tilt)]])
    [source], document = sources_of(sound(rng), RING @ axes)
    assert [source["u"], source["v"]] == pytest.approx(UV, abs=0.005)
    assert np.array(document["array_axes"])[:2] == pytest.approx(axes)
    assert "tilted" in document["warnings"][0]


def test_a_source_on_the_horizon_has_a_fine_bearing_and_no_doubt(sources_of, rng):
    uv = fas.uv_from_angles(90, 90 - 205)
    frames = [sound(rng, uv=uv) for _ in range(6)]
    sources, document = sources_of(frames, RING, "--compass=up")
    for source in sources:
        assert abs(source["bearing_deg"] - 205) < 4 * source["bearing_std_deg"] < 0.3
        assert source["elevation_deg"] < 4 * source["elevation_std_deg"] < 15
    assert [frame["doubts"] for frame in document["frames"]] == [[]] * 6
