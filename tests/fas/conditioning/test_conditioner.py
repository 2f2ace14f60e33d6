import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import fas
from fas.conditioning import Accumulator, Conditioner, Flaw, Treatment
from tests.captured import FREQUENCY_HZ, RING, UV, WAVELENGTH_M, is_right, noise, sound, steering

APERTURE = fas.Manifold(FREQUENCY_HZ).at(RING * WAVELENGTH_M)


@given(st.integers(0, 999), st.integers(1, 800))
def test_sound_samples_are_left_as_they_are(seed, length):
    samples = sound(np.random.default_rng(seed), length=length)
    look, findings = Conditioner(Treatment(1e5)).look(APERTURE, samples)
    assert (look.aperture, look.n_snapshots, findings) == (APERTURE, length, ())
    assert look.covariance == pytest.approx(samples @ samples.conj().T / length)


@settings(max_examples=8)
@given(st.lists(st.integers(0, 20_000), max_size=4))
def test_it_does_not_matter_how_the_samples_are_cut_into_blocks(cuts):
    samples = sound(np.random.default_rng(0), length=20_000)
    samples += 0.1 * samples.conj() + 2
    covariances = []
    for blocks in [samples], np.split(samples, sorted(cuts), axis=1):
        accumulator = Accumulator(APERTURE, Treatment())
        for block in blocks:
            accumulator.add(block)
        covariances.append(accumulator.finish().whole.covariance)
    assert covariances[1] == pytest.approx(covariances[0])


def test_an_inverted_port_is_remembered_in_looks_that_cannot_show_it(rng):
    conditioner, signs = Conditioner(), np.array([[1], [1], [1], [-1], [1], [1]])
    [finding] = conditioner.look(APERTURE, signs * sound(rng)).findings
    assert (finding.flaw, finding.remark[:9]) == (Flaw.INVERTED_CHANNEL, "channel 4")
    ports = np.array([2, 3, 4])
    few = fas.Manifold(FREQUENCY_HZ).at(RING[ports] * WAVELENGTH_M)
    look, _ = conditioner.look(few, (signs * sound(rng))[ports], ports)
    assert is_right(fas.estimate(look, sources=1), UV, within=0.02)


def test_a_silent_look_is_one_of_noise():
    look, [finding] = Conditioner().look(APERTURE, np.zeros((6, 100), complex))
    assert finding.flaw is Flaw.SILENT
    assert fas.estimate(look, sources="auto").doubts == (fas.Doubt.NO_SIGNAL,)


def test_cleaning_without_an_aperture_keeps_a_lone_carrier(rng):
    samples = sound(rng, length=10_000)
    flawed = samples + 0.1j * samples.conj() + 3 * noise(rng, 6, 1)
    assert np.std(Conditioner().cleaned(flawed) - samples) < 0.05 * np.std(samples)
    carrier = 5 * steering(RING) + noise(rng, 6, 500)
    assert (Conditioner().cleaned(carrier) == carrier).all()
