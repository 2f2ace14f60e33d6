"""One suite for every VNA driver, and then what only some can meet."""

import copy
import itertools
import re
import socket
import struct
import sys
from contextlib import closing, contextmanager

import numpy as np
import pytest
import pyvisa

from emulator.virtual.faults import FaultRule
from emulator.virtual.scpi import refuse
from emulator.virtual.vnas import scpi_models as virtual
from emulator.virtual.vnas.librevna import VirtualLibreVna
from emulator.virtual.vnas.nanovna import VirtualNanoVna
from emulator.virtual.vnas.nanovna_v2 import VirtualNanoVnaV2
from fas import InputError
from hil import InstrumentError
from hil.drivers.links.link import Connection
from hil.drivers.links.visa_link import VisaLink
from hil.drivers.vnas.librevna import LibreVna
from hil.drivers.vnas.nanovna import NanoVna
from hil.drivers.vnas.nanovna_v2 import NanoVnaV2
from hil.drivers.vnas.scpi_models import CopperMountain, KeysightPna, RohdeSchwarzZn
from hil.instruments import Sweep
from tests.served import SHORT_TIMEOUT_S, network, served_vna

VIRTUAL = {
    KeysightPna: virtual.VirtualPna,
    RohdeSchwarzZn: virtual.VirtualZna,
    CopperMountain: virtual.VirtualCopperMountain,
    NanoVna: VirtualNanoVna,
    NanoVnaV2: VirtualNanoVnaV2,
    LibreVna: VirtualLibreVna,
}
SCPI = [KeysightPna, RohdeSchwarzZn, CopperMountain]
SWEEP = Sweep(2e9, 3e9, 11, 1e5)
TRUTH = network(SWEEP.frequencies_hz)
every_driver = pytest.mark.parametrize("driver", VIRTUAL)


@contextmanager
def opened(driver, faults=(), timeout_s=2.0, gain=lambda: 1.0, **options):
    with (
        served_vna(VIRTUAL[driver], faults, gain, **options) as (device, address),
        closing(driver(Connection("VNA", address, timeout_s), **options)) as vna,
    ):
        yield vna, device


def on_data(driver):
    return {NanoVna: "scan", NanoVnaV2: "\x18\x30", LibreVna: "DATA?"}.get(driver, ":DATA:")


def assert_true(vna, scattering, truth):
    measured = slice(None) if vna.two_way else slice(1)
    rtol = 5e-6 if isinstance(vna, LibreVna) else 1e-7  # it writes six digits
    np.testing.assert_allclose(scattering[..., measured], truth[..., measured], rtol, atol=1e-7)
    assert vna.two_way or np.isnan(scattering[..., 1]).all()


@every_driver
def test_reads_a_non_reciprocal_network(driver):
    sweep = Sweep(2e9, 3e9, 301, 1e5)  # more than one scan of either NanoVNA
    with opened(driver) as (vna, _):
        assert re.search("virtual|V2, hardware 3", vna.describe()["identity"], re.IGNORECASE)
        measured = vna.measure(sweep)
    np.testing.assert_allclose(measured.f, sweep.frequencies_hz)
    assert_true(vna, measured.s, network(sweep.frequencies_hz))


@every_driver
def test_each_call_takes_one_sweep_of_its_own(driver):
    tone, point = Sweep(3.5e9, 3.5e9, 20, 1e5), Sweep(1e9, 1e9, 1, 1e5)
    with opened(driver, gain=itertools.count(1).__next__) as (vna, _):
        for gain, sweep in enumerate([tone, tone, SWEEP, point], start=1):
            truth = gain * network(sweep.frequencies_hz)[:, 1, 0]
            np.testing.assert_allclose(vna.transmission(sweep), truth, atol=1e-6)
        assert_true(vna, vna.measure(SWEEP).s, 5 * TRUTH)


@every_driver
@pytest.mark.parametrize("kind", ["late", "cut", "garbled", "dropped"])
def test_recovers_with_fresh_data(driver, kind):
    late_s = {NanoVna: 1.1, NanoVnaV2: 1.3}.get(driver, 0.6)  # their scans are allowed longer
    fault = FaultRule(kind, on_data(driver), delay_s=late_s if kind == "late" else 0.1)
    sweeps = []
    with opened(driver, [fault], SHORT_TIMEOUT_S, lambda: sweeps.append(0) or len(sweeps)) as both:
        vna = both[0]
        for _ in range(2):
            scattering = vna.measure(Sweep(2e9, 3e9, 2, 1e5)).s
            assert_true(vna, scattering, len(sweeps) * TRUTH[[0, -1]])
    assert len(sweeps) >= 3


@every_driver
def test_gives_up_after_its_retries(driver):
    sweeps = []
    fault = FaultRule("garbled", on_data(driver), times=None)
    with (
        opened(driver, [fault], SHORT_TIMEOUT_S, lambda: sweeps.append(0) or 1) as (vna, _),
        pytest.raises(InstrumentError, match=r"The VNA at .*\(3 attempts\)\. Check"),
    ):
        vna.measure(Sweep(2e9, 3e9, 2, 1e5))
    assert len(sweeps) == 3


@every_driver
def test_a_sweep_may_outlast_the_timeout(driver):
    sweeps = []
    with opened(driver, (), SHORT_TIMEOUT_S, lambda: sweeps.append(0) or 1) as (vna, device):
        device.point_s = 0.01
        assert len(vna.transmission(Sweep(2e9, 3e9, 70, 100.0))) == 70
    assert len(sweeps) == 1


@pytest.mark.parametrize("driver", SCPI)
def test_reads_more_than_two_ports(driver):
    with opened(driver, ports=4) as (vna, _):
        np.testing.assert_allclose(vna.measure(SWEEP, 3).s, network(SWEEP.frequencies_hz, 3))
        with pytest.raises(InputError, match="has 4 ports"):
            vna.measure(SWEEP, 5)


@pytest.mark.parametrize("driver", SCPI)
def test_a_refused_setting_is_reported_in_the_instruments_words(driver):
    with opened(driver, timeout_s=SHORT_TIMEOUT_S) as (vna, _):
        with pytest.raises(InstrumentError, match=r"Data out of range \(-222\)"):
            vna.measure(Sweep(2e11, 3e11, 3))
        assert_true(vna, vna.measure(SWEEP).s, TRUTH)


def test_the_wrong_driver_is_told_so():
    with served_vna(virtual.VirtualZna) as (_, address):
        vna = KeysightPna(Connection("VNA", address, SHORT_TIMEOUT_S))
        with closing(vna), pytest.raises(InstrumentError, match=r"Undefined header.*right driver"):
            vna.measure(SWEEP)


def test_formats_that_someone_changes_between_sweeps_do_no_harm():
    with opened(KeysightPna) as (vna, device):
        vna.measure(SWEEP)
        device.bits = 32
        device.settings |= {"pairs": "MA", "order": "NORM"}
        assert_true(vna, vna.measure(SWEEP).s, TRUTH)


def test_a_block_may_hold_line_feeds():
    value = struct.unpack("<d", b"\n\n\n\n\n\n\xe0?")[0]
    with opened(RohdeSchwarzZn) as (vna, device):
        device.on("CALCulate#:DATA?", lambda _: device.numbers(np.full(22, value)))
        assert (vna.transmission(SWEEP) == value + 1j * value).all()


def test_a_block_need_not_end_in_a_line_feed():
    class Abrupt(virtual.VirtualZna):
        def connect(self, send):
            return super().connect(lambda data: send(data[:-1] if data[:1] == b"#" else data))

    with (
        served_vna(Abrupt) as (_, address),
        closing(RohdeSchwarzZn(Connection("VNA", address, retries=0))) as vna,
    ):
        for _ in range(2):
            assert_true(vna, vna.measure(SWEEP).s, TRUTH)


def test_a_bare_rpc_error_in_a_working_loop_is_survived(monkeypatch):
    from pyvisa_py.protocols.rpc import RPCError

    def fail_once(_):
        monkeypatch.undo()
        raise RPCError("wrong xid in reply")

    with opened(KeysightPna, timeout_s=SHORT_TIMEOUT_S) as (vna, _):
        vna.measure(SWEEP)
        monkeypatch.setattr(pyvisa.resources.MessageBasedResource, "read_raw", fail_once)
        assert_true(vna, vna.measure(SWEEP).s, TRUTH)


def test_nobody_listening_is_a_fault_and_a_bad_name_is_bad_input():
    with socket.socket() as ours:
        ours.bind(("127.0.0.1", 0))
        address = f"TCPIP0::127.0.0.1::{ours.getsockname()[1]}::SOCKET"
        with pytest.raises(InstrumentError, match="Check its power, cable and address"):
            KeysightPna(Connection("VNA", address, SHORT_TIMEOUT_S, retries=0))
        with pytest.raises(InputError, match=r"instruments\.visa"):
            KeysightPna(Connection("VNA", address, visa="@absent"))
    with pytest.raises(InputError, match="not a VISA resource name"):
        KeysightPna(Connection("VNA", "127.0.0.1:5025"))


def calibrate(device, start_hz, stop_hz):
    device.settings |= {"start": start_hz, "stop": stop_hz}
    device.calibrate()


def test_a_pna_keeps_its_correction_through_tones_and_sweeps_within_its_span():
    tone, high = Sweep(2.5e9, 2.5e9, 5, 1e5), Sweep(3.2e9, 3.3e9, 3, 1e5)
    with opened(KeysightPna) as (vna, device):
        calibrate(device, 2e9, 3.5e9)
        assert vna.describe()["correction"] == "on"
        for sweep in (SWEEP, tone, SWEEP, high, SWEEP):
            assert_true(vna, vna.measure(sweep).s, network(sweep.frequencies_hz))


def test_a_pna_that_drops_its_correction_is_a_fault_and_gets_it_back():
    with opened(KeysightPna) as (vna, device):
        calibrate(device, 2.2e9, 3e9)
        for sweep in (SWEEP, Sweep(2.5e9, 2.6e9, 3)):
            with pytest.raises(InstrumentError, match=r"turned its correction off .* Calibrate it"):
                vna.measure(sweep)
    assert device.settings["corrected"]


@pytest.mark.parametrize("driver", SCPI)
def test_a_tone_keeps_its_time_axis_though_the_bandwidth_is_rounded_up(driver):
    with opened(driver) as (vna, device):
        for sweep, duration_s in [(Sweep(3e9, 3e9, 11, 110.0), 0.1), (SWEEP, 11e-5)]:
            vna.transmission(sweep)
            assert device._sweep_time_s == pytest.approx(duration_s, rel=1e-4)


@pytest.mark.parametrize("driver", SCPI)
def test_an_analyser_is_left_as_it_was_found(driver):
    def state():
        settings = device.settings.copy()
        return (
            settings,
            device.bits,
            dict(device.traces),
            device.selected,
            getattr(device, "group", 0),
        )

    with opened(driver) as (vna, device):
        names = ("1", "2", "3") if driver is CopperMountain else ("a", "my trace", "c")
        device.traces = dict(zip(names, [(1, 1), (0, 1), (0, 0)], strict=True))
        device.selected = names[1]
        device.settings |= {"start": 3.1e9, "points": 7, "averaging": True, "power": -7.0}
        found = copy.deepcopy(state())
        vna.measure(SWEEP)
        vna.transmission(Sweep(3e9, 3e9, 5, 1100.0))
        assert state() != found
    found[0]["least time"] = device.settings["least time"]  # it is not in force
    assert state() == found


def test_an_analyser_that_cannot_be_put_back_is_named_in_a_warning(caplog):
    with opened(RohdeSchwarzZn, timeout_s=SHORT_TIMEOUT_S) as (vna, device):
        vna.measure(SWEEP)
        device.on("SOURce#:POWer", refuse)
    assert "VNA was not put back as it was found" in caplog.text


def test_old_copper_mountain_software_is_read_without_binary_data():
    with opened(CopperMountain, timeout_s=SHORT_TIMEOUT_S) as (vna, device):
        device.binary_on_sockets = False
        assert_true(vna, vna.measure(SWEEP).s, TRUTH)


def test_copper_mountain_is_read_in_binary_on_any_other_bus(monkeypatch):
    monkeypatch.setattr(VisaLink, "is_socket", False)
    with opened(CopperMountain) as (vna, device):
        assert_true(vna, vna.measure(SWEEP).s, TRUTH)
        assert device.bits == 64


def test_a_usb_address_says_what_to_install(monkeypatch):
    monkeypatch.setitem(sys.modules, "usb", None)
    monkeypatch.setattr(VisaLink, "_open", lambda _: pytest.fail("no bus may be opened"))
    with pytest.raises(InstrumentError, match="pip install pyusb"):
        KeysightPna(Connection("VNA", "USB0::0x0957::0x0118::MY1::INSTR"))


def test_a_nanovna_at_its_narrowest_bandwidth_is_waited_for():
    sweeps = []
    with opened(NanoVna, (), SHORT_TIMEOUT_S, lambda: sweeps.append(0) or 1) as (vna, device):
        device.point_s = 0.2
        assert len(vna.transmission(Sweep(2e9, 3e9, 6))) == 6
    assert len(sweeps) == 1


def test_a_nanovna_is_not_believed_beyond_its_firmwares_limit():
    with opened(NanoVna) as (vna, device):
        device.highest_hz = 2_700_000_000
        assert np.abs(vna.transmission(Sweep(2e9, 2.7e9, 3))).all()
        with pytest.raises(InstrumentError, match=r"cannot sweep .* 3e\+09 Hz.* 2\.7e\+09 Hz"):
            vna.measure(SWEEP)


def test_a_nanovna_may_write_decimal_commas_and_is_left_sweeping_as_before():
    with opened(NanoVna) as (vna, device):
        device.decimal_mark, screen = ",", device.screen.copy()
        assert_true(vna, vna.measure(SWEEP).s, TRUTH)
        assert device.paused
    assert (device.paused, device.screen) == (False, screen)


def test_a_nanovna_v2_is_read_from_wherever_its_sweep_has_got_to_and_gets_its_screen_back():
    class SluggishNanoVna(VirtualNanoVnaV2):
        def _read_fifo(self, count, send):
            yield self._env.timeout(4.5 * self.point_s)
            yield from super()._read_fifo(count, send)

    with served_vna(SluggishNanoVna) as (device, address):
        with closing(NanoVnaV2(Connection("VNA", address, retries=0))) as vna:
            assert not device.paused
            assert_true(vna, vna.measure(SWEEP).s, TRUTH)
            assert device.paused
        NanoVnaV2(Connection("VNA", address)).close()  # its answer comes after the last write
        assert not device.paused


def test_one_wrong_bit_from_a_nanovna_v2_is_caught_by_the_checksum():
    class NoisyNanoVna(VirtualNanoVnaV2):
        def _read_fifo(self, count, send):
            yield from super()._read_fifo(
                count, lambda d: send(d[:43] + bytes([d[43] ^ 1]) + d[44:])
            )

    with (
        served_vna(NoisyNanoVna) as (_, address),
        closing(NanoVnaV2(Connection("VNA", address, retries=0))) as vna,
        pytest.raises(InstrumentError, match="wrong checksum"),
    ):
        vna.measure(SWEEP)


def test_a_nanovna_v2_in_its_bootloader_is_sent_no_write():
    with served_vna(VirtualNanoVnaV2) as (device, address):
        device.registers[0xF3] = 0xFF
        with pytest.raises(InstrumentError, match="in its bootloader"):
            NanoVnaV2(Connection("VNA", address))
        assert not device.paused


def test_a_librevna_that_quietly_keeps_to_its_limits_is_not_believed():
    with opened(LibreVna) as (vna, _):
        with pytest.raises(InstrumentError, match="made VNA:STIM:LVL 0, not 5"):
            vna.measure(Sweep(2e9, 3e9, 3, power_dbm=5))
        with pytest.raises(InstrumentError, match=r"made VNA:FREQ:STOP 1\.1e\+11, not 2e\+11"):
            vna.measure(Sweep(2e9, 2e11, 3))
        assert_true(vna, vna.measure(SWEEP).s, TRUTH)


@pytest.mark.parametrize("traces", [{}, {"MINE": "S12"}])
def test_a_librevna_is_left_as_it_was_found(traces):
    with opened(LibreVna) as (vna, device):
        device.traces = traces.copy()
        device.settings |= {"MODE": "SA", "SWEEPTYPE": "LOG", "AVG": 4, "START": 5 * 10**9}
        found = device.settings.copy()
        assert_true(vna, vna.measure(SWEEP).s, TRUTH)
        assert device.settings != found
    assert (device.settings, device.traces, device.running) == (found, traces, True)


def test_librevnas_program_without_an_analyser_is_told_so():
    with served_vna(VirtualLibreVna) as (device, address):
        device.serial = "Not connected"
        with pytest.raises(InstrumentError, match="without an analyser"):
            LibreVna(Connection("VNA", address))
