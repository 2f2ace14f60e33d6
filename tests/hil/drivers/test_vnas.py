"""One suite for every VNA driver, and then what only some can meet."""

import itertools
import socket
import struct
from contextlib import closing, contextmanager

import numpy as np
import pytest
import pyvisa

from emulator.virtual import vnas as virtual
from emulator.virtual.faults import FaultRule
from fas import InputError
from hil import InstrumentError
from hil.drivers.link import Connection
from hil.drivers.nanovna import NanoVna
from hil.drivers.vnas import CopperMountain, KeysightPna, RohdeSchwarzZn
from hil.instruments import Sweep
from tests.served import SHORT_TIMEOUT_S, network, served_vna

VIRTUAL = {
    KeysightPna: virtual.VirtualPna,
    RohdeSchwarzZn: virtual.VirtualZna,
    CopperMountain: virtual.VirtualCopperMountain,
    NanoVna: virtual.VirtualNanoVna,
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
    return "scan" if driver is NanoVna else ":DATA:"


def assert_true(vna, scattering, truth):
    measured = slice(None) if vna.two_way else slice(1)
    np.testing.assert_allclose(scattering[..., measured], truth[..., measured], atol=1e-7)
    assert vna.two_way or np.isnan(scattering[..., 1]).all()


@every_driver
def test_reads_a_non_reciprocal_network(driver):
    sweep = Sweep(2e9, 3e9, 151, 1e5)  # more than one NanoVNA scan
    with opened(driver) as (vna, _):
        assert "virtual" in vna.describe()["identity"].lower()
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
    fault = FaultRule(kind, on_data(driver), delay_s=0.6 if kind == "late" else 0.1)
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
        vna.measure(SWEEP)
    assert len(sweeps) == 3


@every_driver
def test_a_sweep_may_outlast_the_timeout(driver):
    sweeps = []
    with opened(driver, (), SHORT_TIMEOUT_S, lambda: sweeps.append(0) or 1) as (vna, device):
        device._POINT_S = 0.01  # a NanoVNA with heavy averaging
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
