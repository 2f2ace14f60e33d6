"""A multichannel device, through SoapySDR's Python bindings."""

import logging
import time
from contextlib import suppress
from typing import Any

import numpy as np

from fas import InputError
from hil.drivers.links.link import Connection
from hil.drivers.receivers.live import LiveReceiver
from hil.drivers.receivers.settings import RadioSettings
from hil.drivers.receivers.stream import (
    POLL_S,
    USUAL_LATENCY_S,
    Block,
    TimeStamps,
    in_mhz,
    is_tuned,
)

_START_DELAY_NS = 200_000_000  # a USRP aligns its channels only if they start at a stated time
_LOCK_SENSORS = ("ref_locked", "lo_locked")
_WATCH_PERIOD_S = 0.25
_logger = logging.getLogger(__name__)


def open_soapy(
    connection: Connection,
    radio: RadioSettings,
    antenna: str | None = None,
    clock_source: str | None = None,
) -> LiveReceiver:
    """Open the device that the address names, as in "driver=uhd,serial=31A", and start it."""
    if "=" not in connection.address:  # SoapySDR would take whichever device it finds first
        raise InputError(
            'The address of a SoapySDR device is its arguments, as in "driver=uhd,serial=31A", '
            f"and not {connection.address!r}."
        )
    try:
        import SoapySDR
    except ImportError:
        raise InputError(
            "The driver 'soapy' needs SoapySDR's Python bindings, which pip does not have. Install "
            "python3-soapysdr (Debian) or soapysdr (conda-forge) where this Python can see them."
        ) from None
    stream = SoapyStream(connection, radio, SoapySDR, antenna, clock_source)
    return LiveReceiver(connection, stream, radio)


class SoapyStream:
    """One stream of the device's first channels. It runs until closed: restarting can realign."""

    def __init__(
        self,
        connection: Connection,
        radio: RadioSettings,
        soapy: Any,
        antenna: str | None,
        clock_source: str | None,
    ) -> None:
        self._connection = connection
        self._radio = radio
        self._soapy = soapy
        self._rx = soapy.SOAPY_SDR_RX
        self._channels = list(range(radio.channels))
        self._device: Any = None
        self._stream: Any = None
        self._end = 0
        self._has_overflowed = False
        self._watched_s = 0.0
        self._unlocked = ""
        try:
            self._device = soapy.Device(connection.address)
            self._set_up(antenna, clock_source)
            self._tune()
            self._read_back()
            self._start()
        except BaseException as error:
            self.close()
            if type(error) is RuntimeError:  # what the bindings make of any C++ exception
                remedy = "Check its arguments and settings with `SoapySDRUtil --probe`"
                raise connection.fault(f"cannot be opened ({error})", remedy) from None
            raise

    def read(self) -> Block | None:
        """What one call of `readStream` gives."""
        soapy = self._soapy
        samples = np.empty((len(self._channels), self._length), np.complex64)
        result = self._device.readStream(
            self._stream, list(samples), self._length, timeoutUs=round(1e6 * POLL_S)
        )
        arrived_s = time.monotonic()
        if result.ret in (soapy.SOAPY_SDR_OVERFLOW, soapy.SOAPY_SDR_CORRUPTION):
            self._has_overflowed = True
        elif result.ret < 0 and result.ret != soapy.SOAPY_SDR_TIMEOUT:
            problem = f"ended its stream ({soapy.errToStr(result.ret)})"
            raise self._connection.fault(problem, "Check its power and cable")
        if result.ret <= 0:
            return None
        first = self._end
        after_loss = self._has_overflowed
        if result.flags & soapy.SOAPY_SDR_HAS_TIME:
            whole_s, fraction_ns = divmod(result.timeNs, 10**9)
            after_loss |= self._stamps.show_a_loss(first, whole_s, 1e-9 * fraction_ns)
        if arrived_s > self._watched_s + _WATCH_PERIOD_S:
            self._watch()
            self._watched_s = arrived_s
        self._end += result.ret
        self._has_overflowed = after_loss and bool(self._unlocked)  # to be told once it is usable
        samples = samples[:, : result.ret]
        return Block(
            samples, first, self._rate_hz, arrived_s, after_loss=after_loss, unusable=self._unlocked
        )

    def usual_latency_s(self, block: Block) -> float:
        """Far more than a USB or Ethernet transfer takes."""
        return USUAL_LATENCY_S

    def describe(self) -> dict[str, str]:
        """What the device said once it was set up."""
        return self._description

    def close(self) -> None:
        """Stop the stream and release the device. One that was unplugged may object."""
        with suppress(RuntimeError):
            if self._stream is not None:
                self._device.deactivateStream(self._stream)
                self._device.closeStream(self._stream)
        self._device = self._stream = None  # the bindings release it with the last reference

    def _set_up(self, antenna: str | None, clock_source: str | None) -> None:
        device = self._device
        radio = self._radio
        rx = self._rx
        if (channels := device.getNumChannels(rx)) < radio.channels:
            raise InputError(
                f"The {self._connection.name} has {channels} channels, and {radio.channels} are "
                "needed. Use fewer ports, or set instruments.receiver.through_switch = true."
            )
        if clock_source is not None:
            device.setClockSource(clock_source)
        for channel in self._channels:
            if antenna is not None:
                device.setAntenna(rx, channel, antenna)
            device.setSampleRate(rx, channel, radio.sample_rate_hz)
            if device.hasGainMode(rx, channel):  # automatic gain would differ among the channels
                device.setGainMode(rx, channel, False)
            if radio.gain_db is not None:
                device.setGain(rx, channel, radio.gain_db)

    def _tune(self) -> None:
        device = self._device
        radio = self._radio
        rx = self._rx
        if self._mistuned_hz() is not None:
            _logger.warning(
                "Warning: tuning the %s scrambles its channels' phases, unless they share one "
                "oscillator. Check any earlier calibration with `faslab verify`.",
                self._connection.name,
            )
            for channel in self._channels:
                device.setFrequency(rx, channel, radio.frequency_hz)
        if (reached_hz := self._mistuned_hz()) is not None:
            problem = f"went to {in_mhz(reached_hz)} when tuned to {in_mhz(radio.frequency_hz)}"
            raise self._connection.fault(problem, "Check that it covers array.frequency")

    def _read_back(self) -> None:
        device = self._device
        rx = self._rx
        rates_hz = {device.getSampleRate(rx, channel) for channel in self._channels}
        if len(rates_hz) > 1 or not min(rates_hz) > 0:
            problem = f"samples its channels at {' and '.join(map(in_mhz, sorted(rates_hz)))}"
            raise self._connection.fault(problem, "Set a sample_rate that it supports")
        self._rate_hz = rates_hz.pop()
        self._description = {
            "identity": f"SoapySDR, {device.getDriverKey()}, {device.getHardwareKey()}",
            "frequency": in_mhz(device.getFrequency(rx, 0)),
            "gain": f"{device.getGain(rx, 0):g} dB",
        }

    def _start(self) -> None:
        device = self._device
        soapy = self._soapy
        self._stamps = TimeStamps(self._rate_hz)
        self._stream = device.setupStream(self._rx, soapy.SOAPY_SDR_CF32, self._channels)
        self._length = device.getStreamMTU(self._stream)
        status = soapy.SOAPY_SDR_NOT_SUPPORTED
        if device.hasHardwareTime():
            start_ns = device.getHardwareTime() + _START_DELAY_NS
            status = device.activateStream(self._stream, soapy.SOAPY_SDR_HAS_TIME, start_ns)
        if status == soapy.SOAPY_SDR_NOT_SUPPORTED:
            status = device.activateStream(self._stream)
        if status:
            raise RuntimeError(soapy.errToStr(status))

    def _mistuned_hz(self) -> float | None:
        """The frequency of a channel that is not at the array's, if there is one."""
        tunings_hz = (self._device.getFrequency(self._rx, channel) for channel in self._channels)
        return next((f for f in tunings_hz if not is_tuned(f, self._radio.frequency_hz)), None)

    def _watch(self) -> None:
        """An oscillator may take a moment to lock. One that loses its lock has a new phase."""
        device = self._device
        readings = [
            (name, device.readSensor(name))
            for name in _LOCK_SENSORS
            if name in device.listSensors()
        ]
        for channel in self._channels:
            names = set(_LOCK_SENSORS).intersection(device.listSensors(self._rx, channel))
            readings += [(name, device.readSensor(self._rx, channel, name)) for name in names]
        unlocked = next((f"without {name}" for name, text in readings if text == "false"), "")
        problem = ""
        if unlocked and self._watched_s and not self._unlocked:
            problem = f"has lost sync: it is {unlocked}"
        elif (frequency_hz := self._mistuned_hz()) is not None:
            problem = f"was retuned to {in_mhz(frequency_hz)} during the run"
        if problem:
            raise self._connection.fault(
                f"{problem}, which scrambles the channels' phases",
                "Check its reference clock and who else controls it, then run `faslab verify`",
            )
        self._unlocked = unlocked
