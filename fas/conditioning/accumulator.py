"""One frame's samples, taken in a block at a time."""

import numpy as np

from fas.arrays import Complex, Mask, adjoint
from fas.conditioning import dc_offset
from fas.conditioning.capture import Band, Capture
from fas.conditioning.findings import NOT_FINITE, Finding, Flaw
from fas.conditioning.iq_image import image_gains
from fas.conditioning.spectrum import NoiseSpectrum, Spectra
from fas.conditioning.sub_bands import SubBands, is_smeared
from fas.conditioning.treatment import Treatment
from fas.errors import InputError
from fas.geometry import SPEED_OF_LIGHT_M_S
from fas.response.manifold import Aperture

FEWEST_JUDGED = 32
"""Fewer samples than this have no mean, image or spectrum that could be told from chance."""

_CHUNK_SAMPLES = 2**16  # of all channels
_BINS = 2**12
_MOST_SEGMENT_SAMPLES = 2**19  # of all channels
_BINS_IN_BAND = 32
_NOTABLE_GAPS = 0.01


def is_gap(samples: Complex) -> Mask:
    """Which of the snapshots (..., N, T) are zero, or a held value, in all channels at once."""
    first = samples[..., 0, :]
    gaps = first == 0
    held = first[..., 1:] == first[..., :-1]
    if gaps.any():
        gaps &= ~samples.any(axis=-2)
    if held.any():
        held &= (samples[..., 1:] == samples[..., :-1]).all(axis=-2)
        gaps[..., 1:] |= held
        gaps[..., :-1] |= held
    return np.asarray(gaps)


class Accumulator:
    """Sums of a frame's samples. The first chunk shows their IQ image and their noise's colour.

    Args:
        aperture: The array, at the frequency that the radio was tuned to.
        treatment: What the user knows and wants.
    """

    def __init__(self, aperture: Aperture, treatment: Treatment) -> None:
        channels, centre_hz = aperture.channels, SPEED_OF_LIGHT_M_S / aperture.wavelength_m
        self._aperture = aperture
        self._treatment = treatment
        self._rate = treatment.relative_rate(centre_hz)
        self._span = treatment.span(centre_hz)
        wanted = _BINS_IN_BAND / max(self._span[1] - self._span[0], 1e-9)
        self._bins = max(_BINS, _power_of_two(min(wanted, _MOST_SEGMENT_SAMPLES / channels / 2)))
        self._chunk = self._bins * max(_CHUNK_SAMPLES // (channels * self._bins), 1)

        self._pending: list[Complex] = []
        self._given = 0
        self._used = 0
        self._is_finite = True
        self._gap_energy = np.zeros((channels, channels), complex)
        self._raw_energy = np.zeros_like(self._gap_energy)
        self._energy = np.zeros_like(self._gap_energy)
        self._sum = np.zeros(channels, complex)
        self._image: Complex | None = None
        self._flatness = 1.0
        self._sub_bands: SubBands | None = None

    @property
    def raw_covariance(self) -> Complex:
        """The mean of x xᴴ over the samples as they came, after `finish`; zero if not finite."""
        return (self._raw_energy + self._gap_energy) * self._is_finite / max(self._given, 1)

    def add(self, samples: Complex) -> None:
        """Take in the next samples, (N, T)."""
        if samples.ndim != 2 or len(samples) != self._aperture.channels:
            raise InputError(
                f"There are {self._aperture.channels} positions, so the samples must be "
                f"{self._aperture.channels} × T, but their shape is {samples.shape}."
            )
        for start in range(0, samples.shape[1], self._chunk):
            self._buffer(np.array(samples[:, start : start + self._chunk], complex, order="C"))

    def finish(self) -> Capture:
        """The frame's statistics. It is silent if its samples were all zero, or not finite."""
        if self._pending:
            self._take(np.hstack(self._pending))
            self._pending = []
        if not self._is_finite:
            return Capture.left_out(self._aperture.channels, NOT_FINITE)
        if self._span[0] >= self._span[1]:
            remark = "the band lies outside the frequencies that were captured"
            return Capture.left_out(self._aperture.channels, Finding(Flaw.OUT_OF_BAND, remark))
        if self._used == 0:  # one value throughout: silence, or a simulation without noise
            return Capture(Band(self.raw_covariance, max(self._given, 1)))
        return self._capture()

    def _buffer(self, samples: Complex) -> None:
        self._given += samples.shape[1]
        with np.errstate(all="ignore"):
            self._is_finite &= bool(np.isfinite(np.vdot(samples, samples)))
        if not self._is_finite:
            return
        if (gaps := is_gap(samples)).any():
            self._gap_energy += samples[:, gaps] @ adjoint(samples[:, gaps])
            samples = samples[:, ~gaps]
        if samples.size:
            self._pending.append(samples)
        # A segment's worth is held back, so that the last is never a short one.
        if sum(part.shape[1] for part in self._pending) >= self._chunk + self._bins:
            joined = np.hstack(self._pending)
            self._take(joined[:, : self._chunk])
            self._pending = [joined[:, self._chunk :]]

    def _take(self, samples: Complex) -> None:
        is_first = self._used == 0
        self._used += samples.shape[1]
        energy = samples @ adjoint(samples)
        self._raw_energy += energy
        if is_first and samples.shape[1] >= FEWEST_JUDGED:
            self._learn(samples)
        if self._image is not None:
            samples = samples - self._image[:, None] * samples.conj()
            energy = samples @ adjoint(samples)
        self._energy += energy
        self._sum += samples.sum(axis=1)
        if self._sub_bands and (is_first or self._rate or self._treatment.band_hz):
            self._sub_bands.add(Spectra.of(samples, self._bins))

    def _learn(self, samples: Complex) -> None:
        self._bins = min(self._bins, _power_of_two(samples.shape[1]))
        noise = NoiseSpectrum.of(Spectra.of(samples, self._bins))
        self._flatness = noise.flatness()
        varying = samples - samples.mean(axis=1, keepdims=True)
        self._image = image_gains(varying, samples.shape[1] * self._flatness)
        self._sub_bands = SubBands(len(samples), noise, self._span)

    def _capture(self) -> Capture:
        mean = np.divide(self._sum, self._used)
        covariance = np.divide(self._energy, self._used)
        snapshots = max(round(self._used * self._flatness), 1)
        findings = self._repairs()
        policy, sub_bands = self._treatment.dc, self._sub_bands
        if sub_bands is None and self._treatment.band_hz:
            raise InputError(f"A band needs frames of at least {FEWEST_JUDGED} samples.")
        if policy == "auto" and (sub_bands is None or not self._span[0] <= 0 <= self._span[1]):
            policy = "keep"
        removes, of_dc = dc_offset.judge(self._aperture, mean, covariance, snapshots, policy)
        findings += of_dc
        whole = Band(covariance - removes * np.outer(mean, mean.conj()), snapshots)
        if sub_bands is None:
            return Capture(whole, findings=findings)
        if removes:
            sub_bands.remove_mean()
        if self._treatment.sample_rate_hz is None:
            return Capture(whole, findings=findings + sub_bands.needs_of_a_rate(self._aperture))
        if self._treatment.band_hz:
            whole = sub_bands.whole(self._rate)
        parts = sub_bands.parts(self._aperture, self._rate) if self._rate else ()
        if len(parts) > 1 or any(self._is_smeared(part) for part in parts):
            detuning = sub_bands.whole(self._rate).detuning
            return Capture(whole._replace(detuning=detuning), parts, findings)
        return Capture(whole._replace(detuning=parts[0].detuning if parts else 0.0), (), findings)

    def _is_smeared(self, band: Band) -> bool:
        values = np.linalg.eigvalsh(band.covariance)
        snr = values[-1] / max(float(np.median(values)), 1e-12 * values[-1])
        return bool(is_smeared(snr, band.spread, self._aperture, band.n_snapshots))

    def _repairs(self) -> tuple[Finding, ...]:
        findings = []
        if (share := 1 - self._used / self._given) >= _NOTABLE_GAPS:
            remark = f"{share:.0%} of the samples are squelched (zero or held), and were left out"
            findings.append(Finding(Flaw.GAPS, remark))
        if self._image is not None:
            level_db = 20 * np.log10(np.abs(self._image).max())
            remark = f"an IQ image, at {level_db:.0f} dB in the worst channel, was removed"
            findings.append(Finding(Flaw.IQ_IMAGE, remark))
        return tuple(findings)


def _power_of_two(least: float) -> int:
    return int(2 ** np.ceil(np.log2(least)))
