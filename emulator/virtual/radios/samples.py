"""What a real radio makes of the scene: its band, its noise, and its converters' flaws."""

import math
from dataclasses import dataclass, replace

import numpy as np
from scipy import fft

from emulator.scene import Scene, complex_noise
from emulator.world import WorldModel
from fas import Aperture, InputError
from fas.arrays import Complex

_HEADROOM = 8.0  # full scale, over the RMS of all that is received
_LEAST_POWER = 1e3  # over the noise: the reference source must fit as well as the scene
_SUB_BAND = 1e-3  # of the carrier: the widest that is given one steering vector
_MOST_SUB_BANDS = 32


@dataclass(frozen=True)
class RadioFlaws:
    """How a virtual radio falls short. By default it only buffers.

    Attributes:
        buffer_s: The age of a block's first sample when it leaves the radio.
        noise_dbfs: The noise's power, against full scale. None leaves room for the scene.
        dc_offset_db: Each channel's constant offset, against the noise.
        iq_image_db: Each channel's mirror image, against what it mirrors.
        noise_error_db: The standard deviation of the channels' noise powers.
        noise_bandwidth: The share of the band that the radio's filter passes.
        signal_offset_hz: Where the sources are, from the centre.
        signal_bandwidth_hz: How wide they are. None is white, and all taken to be at the offset.
        squelched: The share of each block that is zeros.
    """

    buffer_s: float = 0.06
    noise_dbfs: float | None = None
    dc_offset_db: float | None = None
    iq_image_db: float | None = None
    noise_error_db: float = 0.0
    noise_bandwidth: float = 1.0
    signal_offset_hz: float = 0.0
    signal_bandwidth_hz: float | None = None
    squelched: float = 0.0


@dataclass(frozen=True, eq=False)
class Exposure:
    """The world as it was when a block began. Its samples are drawn only if it is sent.

    Attributes:
        index: The block's number.
        middle_s: The world's time halfway through it.
        scene: What was on the air.
        feeds: For each channel, the aperture that it was on and its row there; None if on none.
    """

    index: int
    middle_s: float
    scene: Scene
    feeds: list[tuple[Aperture, int] | None]


class Sampler:
    """Draws blocks (channels, length) of complex64, which clip at 1.

    Attributes:
        turns: The factor that the last tuning left on each channel.
    """

    def __init__(
        self,
        flaws: RadioFlaws,
        model: WorldModel,
        shape: tuple[int, int],
        rate_hz: float,
        rng: np.random.Generator,
    ) -> None:
        self._flaws = flaws
        self._carrier_hz = model.manifold.frequency_hz
        self._shape = shape
        self._rng = rng
        self._bins_hz = fft.fftfreq(shape[1], 1 / rate_hz)
        self._passed = np.abs(self._bins_hz) <= flaws.noise_bandwidth * rate_hz / 2
        width_hz = flaws.signal_bandwidth_hz or 0.0
        if abs(flaws.signal_offset_hz) + width_hz / 2 > rate_hz / 2:
            raise InputError("emulator.radio: the signal lies outside the radio's sample rate.")
        column = shape[0], 1
        self._noise = 10 ** (flaws.noise_error_db * rng.standard_normal(column) / 20)
        self._offsets = _amplitude(flaws.dc_offset_db) * _phasors(column, rng)
        self._images = _amplitude(flaws.iq_image_db) * _phasors(column, rng)
        power = max(np.trace(model.scene.sources.snr).real, _LEAST_POWER)
        power += abs(self._offsets[0, 0]) ** 2
        self._scale = _amplitude(flaws.noise_dbfs) or 1 / (_HEADROOM * math.sqrt(power))
        self.turns: Complex = np.ones(column, complex)

    def scramble(self) -> None:
        """Give each channel a new phase, as retuning does."""
        self.turns = _phasors(self.turns.shape, self._rng)

    def block(self, exposure: Exposure) -> Complex:
        """The samples of one block."""
        flaws = self._flaws
        received = self._noise * complex_noise(self._shape, self._rng)
        if exposure.scene.sources.count:
            received += self.turns * self._signal(exposure)
        if flaws.noise_bandwidth < 1:
            received = fft.ifft(fft.fft(received) * self._passed)
        if flaws.iq_image_db is not None:
            received += self._images * received.conj()
        samples = (self._scale * (received + self._offsets)).astype(np.complex64)
        samples[:, : round(flaws.squelched * self._shape[1])] = 0
        return samples.view(np.float32).clip(-1, 1).view(np.complex64)

    def noise_source(self) -> Complex:
        """A block in which every channel hears the radio's own noise source, and no antenna."""
        common = complex_noise((1, self._shape[1]), self._rng) / _HEADROOM
        return (self.turns * common).astype(np.complex64)

    def _signal(self, exposure: Exposure) -> Complex:
        offset_hz = self._flaws.signal_offset_hz
        width_hz = self._flaws.signal_bandwidth_hz
        waveforms = exposure.scene.waveforms(self._shape[1], self._rng)
        if width_hz is None:
            return self._steering(exposure, offset_hz) @ waveforms
        # White waveforms are as white in frequency, so they serve as the spectrum.
        away_hz = np.abs(self._bins_hz - offset_hz)
        bins = np.flatnonzero(away_hz <= max(width_hz / 2, away_hz.min()))
        bins = bins[np.argsort(self._bins_hz[bins])]
        parts = math.ceil(width_hz / (_SUB_BAND * self._carrier_hz))
        spectrum = np.zeros(self._shape, complex)
        for part in np.array_split(bins, np.clip(parts, 1, min(len(bins), _MOST_SUB_BANDS))):
            spectrum[:, part] = (
                self._steering(exposure, self._bins_hz[part].mean()) @ waveforms[:, part]
            )
        return fft.ifft(spectrum, norm="forward") / math.sqrt(len(bins))

    def _steering(self, exposure: Exposure, offset_hz: float) -> Complex:
        """What each channel receives of each source, off the carrier, (channels, L)."""
        stretch = 1 / (1 + offset_hz / self._carrier_hz)
        heard = {
            aperture: exposure.scene.steering(
                replace(aperture, wavelength_m=stretch * aperture.wavelength_m), exposure.middle_s
            )
            for aperture in {feed[0] for feed in exposure.feeds if feed}
        }
        silence = np.zeros(exposure.scene.sources.count)
        return np.array([heard[feed[0]][feed[1]] if feed else silence for feed in exposure.feeds])


def _amplitude(level_db: float | None) -> float:
    return 0.0 if level_db is None else 10 ** (level_db / 20)


def _phasors(shape: tuple[int, ...], rng: np.random.Generator) -> Complex:
    return np.exp(2j * np.pi * rng.random(shape))
