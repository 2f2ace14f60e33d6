"""Signs, in a recording and the directions fitted to it, of a mistake in describing the array."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

import fas
from fas.arrays import adjoint, lengths
from fas.response.wave import points_at
from faslab.recordings.looks import Looks
from faslab.recordings.recording import Recording
from faslab.recordings.warnings import caution

_WIDEST_CLOSEST_PAIR = 4.0  # wavelengths
_LEAST_EXPLAINED = 0.55  # heavy indoor multipath leaves more than this to the direct path
_STRONG_SIGNAL = 0.25  # of all the power received
_COHERENT = 0.01  # an eigenvalue of the waveforms' correlation, below which it counts as zero
_STRONG_ECHO_DB = -12.0
_FRAMES_JUDGED = 16
_ADVICE = (
    "check that the channels are in the order of the positions, that their phases are aligned, "
    "and the frequency"
)


def check_spacing(recordings: Sequence[Recording]) -> None:
    """Warn if even the closest ports are far apart, as when centimetres are taken for metres."""
    gaps_m = []
    for recording in recordings:
        apart_m = lengths(recording.layout_m()[:, None] - recording.layout_m())
        gaps_m.append(apart_m[apart_m > 0].min())
    wavelengths = min(gaps_m) / fas.Manifold(recordings[0].frequency_hz).wavelength_m
    if wavelengths > _WIDEST_CLOSEST_PAIR:
        caution(
            recordings[0].name,
            f"the closest ports are {wavelengths:.3g} wavelengths apart, so many directions look "
            "alike; check that positions are in metres and the frequency in Hz",
        )


def check_fit(looks: Looks, found: Sequence[fas.Estimate]) -> None:
    """Warn if strong signals match no waves, as when channels are in another order."""
    recording = looks.recording
    judged = range(0, len(found), -(-len(found) // _FRAMES_JUDGED))
    share = np.median([_explained(looks.look(f, f + 1), found[f]) for f in judged])
    if share < _LEAST_EXPLAINED:
        caution(
            recording.name,
            f"the directions explain only {share:.0%} of the signal; {_ADVICE}",
        )
    elif (
        recording.conditioned(0).n_snapshots != 1
        and np.median([_copies(found[f]) for f in judged]) >= 2
    ):
        caution(
            recording.name,
            f"several directions carry the same waveform; unless that is multipath, {_ADVICE}",
        )


def _copies(estimate: fas.Estimate) -> int:
    """How many strong paths only repeat a source. A few such can mimic any scrambled wave."""
    if {fas.Doubt.UNRESOLVED, fas.Doubt.NO_SIGNAL} & set(estimate.doubts):
        return 0
    amplitude = np.sqrt(estimate.snr.diagonal().real.clip(1e-12))
    spare = np.linalg.eigvalsh(estimate.snr / np.outer(amplitude, amplitude)) < _COHERENT
    hosts = [echo.source for echo in estimate.echoes if echo.gain_db > _STRONG_ECHO_DB]
    return int(spare.sum() + max(map(hosts.count, hosts), default=0))


def _explained(look: fas.Look, estimate: fas.Estimate) -> float:
    """The power above the noise in the fitted directions, over that in the best L eigenvectors."""
    if fas.Doubt.MISFIT not in estimate.doubts or look.bands:
        return 1.0
    count, covariance = len(estimate.uv), look.frames[0]
    powers = np.linalg.eigvalsh(covariance)
    noise = count * powers[:-count].mean()
    signal = powers[-count:].sum() - noise
    if signal < _STRONG_SIGNAL * powers.sum():
        return 1.0
    aperture = replace(look.aperture, seen_from_m=estimate.seen_from_m)
    steering = aperture.mix(aperture.wave(points_at(estimate.uv, 1 / estimate.range_m)).response)
    for echo in estimate.echoes:
        wave = aperture.wave(points_at(echo.uv[None], 1 / echo.range_m))
        steering[:, echo.source] += echo.gain * aperture.mix(wave.response)[:, 0]
    basis = np.linalg.qr(steering).Q
    return float((np.trace(adjoint(basis) @ covariance @ basis).real - noise) / signal)
