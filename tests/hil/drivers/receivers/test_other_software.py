"""The radios' drivers against their makers' software. Each test skips where that is absent.

GNU Radio may be in another Python, which FASLAB_GNURADIO_PYTHON can name. FASLAB_HEIMDALL names a
checkout of krakenrf/heimdall_daq_fw.
"""

import json
import os
import runpy
import shutil
import socket
import subprocess
import sys
import threading
import time
from contextlib import closing, contextmanager
from functools import cache
from pathlib import Path

import numpy as np
import pytest

from emulator.scene import complex_noise
from fas import InputError
from hil import InstrumentError
from hil.drivers.links.link import Connection
from hil.drivers.receivers.kraken import open_kraken
from hil.drivers.receivers.settings import RadioSettings
from hil.drivers.receivers.soapy import open_soapy
from hil.drivers.receivers.zeromq import open_zeromq
from tests.served import served_bench

HERE = Path(__file__).parent
CARRIER_HZ = 3.5e9


def steps_deg(samples):
    """The phase from each channel to the next."""
    return np.angle(np.vecdot(samples[:-1], samples[1:]), deg=True)


@cache
def python_with(module):
    """A Python that has a module, and the module's file."""
    code = f"import importlib.util as u; print(u.find_spec({module!r}).origin)"
    for python in (os.environ.get("FASLAB_GNURADIO_PYTHON"), sys.executable, "/usr/bin/python3"):
        if python and shutil.which(python):
            found = subprocess.run([python, "-c", code], capture_output=True, text=True)
            if found.returncode == 0:
                return python, Path(found.stdout.strip())
    return None


@contextmanager
def flowgraph(sink):
    """The sinks' addresses, and a function that gives the flowgraph an order."""
    if python_with("gnuradio") is None:
        pytest.skip("GNU Radio is not installed")
    command = [python_with("gnuradio")[0], "-P", HERE / "flowgraph.py", sink]
    with subprocess.Popen(command, stdin=-1, stdout=-1, text=True) as process:

        def order(line):
            if line is None:
                process.kill()
            else:
                print(line, file=process.stdin, flush=True)
                assert process.stdout.readline() == "done\n"

        try:
            yield json.loads(process.stdout.readline()), order
        finally:
            process.kill()


def listening_to(address, channels=3, **options):
    radio = RadioSettings(CARRIER_HZ, 50e3, channels, latency_s=0.3)
    return closing(open_zeromq(Connection("receiver", address, 10), radio, **options))


def assert_follows(receiver, order):
    for step_deg in (40, -70):
        order(step_deg)
        assert steps_deg(receiver.acquire(3, 2000)) == pytest.approx([step_deg] * 2, abs=0.5)


def test_gnu_radios_pub_sink(caplog):
    with flowgraph("pub") as (addresses, order):
        with listening_to(addresses["no tags"]) as receiver:
            assert_follows(receiver, order)
        assert "Turn on Pass Tags" in caplog.text
        with (
            listening_to(addresses["tags"], channels=2) as receiver,
            listening_to(addresses["key"], key="array") as keyed,
        ):
            assert receiver.channels == 3
            assert_follows(keyed, order)
            order("retune")
            with pytest.raises(InstrumentError, match="was tuned to 2400 MHz"):
                receiver.acquire(3, 10**6)
        with pytest.raises(InstrumentError, match="is not a ZeroMQ PUSH sink"):
            listening_to(addresses["tags"], sink="push")


@pytest.mark.parametrize("sink", ["push", "rep"])
def test_gnu_radios_sinks_that_hold_samples_back(sink):
    with flowgraph(sink) as (addresses, order):
        time.sleep(0.3)
        with listening_to(addresses["tags"], sink=sink) as receiver:
            assert_follows(receiver, order)
            order(None)
            with pytest.raises(InstrumentError, match="has disconnected"):
                receiver.acquire(3, 10**6)


@pytest.fixture(scope="module")
def soapy(tmp_path_factory):
    """Opens the device of soapy_device.cpp, through the real library and its bindings."""
    if python_with("SoapySDR") is None:
        pytest.skip("SoapySDR's Python bindings are not installed")
    folder = tmp_path_factory.mktemp("soapy")
    module = folder / "device.so"
    build = ["c++", "-shared", "-fPIC", HERE / "soapy_device.cpp", "-lSoapySDR", "-o", module]
    if not shutil.which("c++") or subprocess.run(build, capture_output=True).returncode:
        pytest.skip("there is no C++ compiler with SoapySDR's headers")
    for file in python_with("SoapySDR")[1].parent.glob("*SoapySDR*"):
        (folder / file.name).symlink_to(file)
    with pytest.MonkeyPatch.context() as patch:
        patch.syspath_prepend(folder)
        patch.setenv("SOAPY_SDR_ROOT", str(folder))  # so that no real radio's module is loaded
        library = pytest.importorskip("SoapySDR", exc_type=ImportError)
        assert library.loadModule(str(module)) == ""

        def opened(arguments="", frequency_hz=CARRIER_HZ, channels=3, timeout_s=5):
            connection = Connection("receiver", f"driver=faslab_test,{arguments}", timeout_s)
            radio = RadioSettings(frequency_hz, 10_200, channels, gain_db=12)
            return closing(open_soapy(connection, radio))

        yield opened


def age_s(samples, now_s):
    """How long before now the test device took each sample."""
    return 10 * np.angle(np.exp(1j * now_s / 10) / samples[1])


def test_soapysdr_gives_fresh_samples(soapy, caplog):
    with soapy("fault=overflow,at=3000") as receiver:
        assert receiver.sample_rate_hz == 10_000
        assert receiver.describe()["gain"] == "12 dB"
        for snapshots in (3000, 50):
            asked_s = time.monotonic()
            ages_s = age_s(receiver.acquire(3, snapshots), asked_s)
            assert len(ages_s) == snapshots
            assert ages_s.max() < 0
    assert "scrambles its channels' phases" in caplog.text
    assert "dropped some samples" in caplog.text


@pytest.mark.parametrize(
    ("fault", "message"),
    [("unplug", "STREAM_ERROR"), ("stall", "sent no samples"), ("unlock", "without lo_locked")],
)
def test_soapysdr_reports_faults(soapy, fault, message):
    with (
        soapy(f"fault={fault},at=1500", timeout_s=0.8) as receiver,
        pytest.raises(InstrumentError, match=message),
    ):
        receiver.acquire(3, 10**5)


def test_soapysdr_refuses_what_the_device_cannot_do(soapy):
    with pytest.raises(InstrumentError, match="went to 6000 MHz when tuned to 7000 MHz"):
        soapy(frequency_hz=7e9)
    with pytest.raises(InputError, match="has 3 channels, and 4 are needed"):
        soapy(channels=4)


@pytest.fixture(scope="module")
def heimdall_header():
    """Heimdall's own class for its header."""
    path = Path(os.environ.get("FASLAB_HEIMDALL", ""), "Firmware/_daq_core/iq_header.py")
    if not path.is_file():
        pytest.skip("heimdall's source is absent; set FASLAB_HEIMDALL to a checkout")
    return runpy.run_path(str(path))["IQHeader"]


def test_heimdall_reads_the_virtual_krakens_headers(heimdall_header):
    with served_bench({"array.seed_side": 2, "array.free_ports": 1}, receiver="kraken") as served:
        host, port = served.setup.instruments.receiver.address.split(":")
        with socket.create_connection((host, port), 5) as link, link.makefile("rb") as stream:
            link.sendall(b"streaming")
            data = stream.read(1024)
    header = heimdall_header()
    header.decode_header(data)
    assert header.check_sync_word() == 0
    assert (header.frame_type, header.active_ant_chs) == (header.FRAME_TYPE_DATA, 5)
    assert (header.rf_center_freq, header.sampling_freq) == (CARRIER_HZ, 10_000)
    assert (header.cpi_length, header.sample_bit_depth, header.header_version) == (500, 32, 7)
    assert (header.delay_sync_flag, header.iq_sync_flag, header.noise_source_state) == (1, 1, 0)
    assert header.encode_header() == data


@contextmanager
def frames_from(heimdall_header, changes, rng):
    """An IQ server whose headers heimdall writes. Those that `changes` alters point elsewhere."""

    def frame(index):
        header = heimdall_header()
        vars(header).update(
            hardware_id="kraken5",
            active_ant_chs=5,
            rf_center_freq=round(CARRIER_HZ),
            sampling_freq=10_000,
            cpi_length=100,
            cpi_index=index,
            sample_bit_depth=32,
            if_gains=[157] * 32,
            delay_sync_flag=1,
            iq_sync_flag=1,
        )
        vars(header).update(changes(index))
        turns = np.exp(1j * np.arange(5)[:, None] * (2.0 if changes(index) else 0.5))
        samples = 0.1 * turns * complex_noise((1, header.cpi_length), rng)
        return header.encode_header() + samples.astype("<c8").tobytes()

    def serve():
        link, _ = server.accept()
        start_s = time.monotonic()
        with link:
            for index in range(10**6):
                words.append(link.recv(1024))
                if words[-1] != (b"IQDownload" if index else b"streaming"):
                    words.append(link.recv(1024))  # this fails if a frame was left unread
                    return
                time.sleep(max(start_s + index / 100 - time.monotonic(), 0))
                link.sendall(frame(index))

    words = []
    with socket.create_server(("127.0.0.1", 0)) as server:
        thread = threading.Thread(target=serve, daemon=True)
        thread.start()
        connection = Connection("receiver", f"127.0.0.1:{server.getsockname()[1]}", 5)
        with closing(open_kraken(connection, RadioSettings(CARRIER_HZ, 1.0, 5))) as receiver:
            yield receiver
        thread.join()
    assert words[-2:] == [b"q", b""]


@pytest.mark.parametrize(
    "change",
    [
        {"frame_type": 1, "cpi_length": 0},
        {"frame_type": 3, "cpi_length": 64},
        {"noise_source_state": 1},
        {"delay_sync_flag": 0},
        {"iq_sync_flag": 0},
    ],
)
def test_frames_that_heimdall_flags_are_not_used(heimdall_header, change, rng):
    with frames_from(heimdall_header, lambda n: change if 8 < n < 20 else {}, rng) as receiver:
        assert receiver.describe()["gain"] == "15.7 dB"
        assert steps_deg(receiver.acquire(5, 1000)) == pytest.approx([np.degrees(0.5)] * 4)


def test_heimdalls_overdrive_flags_name_the_channels(heimdall_header, rng):
    with (
        frames_from(heimdall_header, lambda _: {"adc_overdrive_flags": 0b10010}, rng) as receiver,
        pytest.raises(InstrumentError, match="clips on channels 2, 5"),
    ):
        receiver.acquire(5, 10)
