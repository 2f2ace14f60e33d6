"""The drivers of the live radios, each against its virtual twin."""

import socket
import time
from contextlib import contextmanager

import numpy as np
import pytest
import zmq

import fas
import faslab
from emulator.virtual.radios.kraken import VirtualKraken
from faslab.bench.real_instruments import RealInstruments
from hil import InstrumentError
from hil.drivers.receivers.freshness import Freshness
from hil.drivers.receivers.gnuradio_tags import read_header
from hil.drivers.receivers.heimdall import HEADER
from hil.looks import look_of
from hil.motion.stage_group import StageGroup
from tests.captured import is_right
from tests.served import UV, served_bench

FIVE_PORTS = {
    "array.seed_side": 2,
    "array.free_ports": 1,
    "array.region": ["3 lambda", "3 lambda"],
    "scene.snr_db": 20,
    "frame.range": "far",
    "frame.echoes": False,
    "frame.snapshot_period": "1 ms",
}
each_radio = pytest.mark.parametrize("radio", ["kraken", "zeromq"])


def fault(kind, after=0, **keys):
    return {"emulator.faults": [{"instrument": "receiver", "kind": kind, "after": after} | keys]}


@contextmanager
def opened(radio, values=(), client=()):
    """A radio's driver, and the bench behind it. `client` changes only the driver's setup."""
    with served_bench(FIVE_PORTS | dict(values), receiver=radio) as served:
        setup = served.setup.with_values(dict(client))
        with RealInstruments(setup) as instruments:
            yield instruments.open(setup.instruments.receiver), served


def phase_error_deg(samples, served):
    """How far the ports' phases are at most from those of the layout as it is now."""
    heard = samples @ samples[0].conj()
    expected = served.world.aperture(len(samples)).steering([UV])[:, 0]
    return np.abs(np.angle(heard / expected * expected[0], deg=True)).max()


@pytest.fixture
def trusting(monkeypatch):
    """Call it, and every sample that arrives passes for fresh."""
    return lambda: monkeypatch.setattr(Freshness, "fresh_part", lambda _, block, moment_s: block)


@each_radio
def test_a_look_holds_no_sample_from_before_it_was_asked_for(radio, trusting):
    with opened(radio, {"emulator.radio.buffer": "0.5 s"}) as (receiver, served):
        port = served.world.actuators[4]
        places_m = port.reported_m + np.outer([1, 0], [0.05, 0.05])

        def errors_deg():
            for place_m in [*places_m] * 2:
                port.place(place_m)
                yield phase_error_deg(receiver.acquire(5, 50), served)

        assert max(errors_deg()) < 5
        trusting()
        assert max(errors_deg()) > 45


@each_radio
def test_the_closed_loop_is_near_its_bound_unless_old_samples_are_used(radio, trusting):
    values = {"emulator.radio.buffer": "6 s", "instruments.receiver.slip_check": False}
    values |= {"instruments.receiver.driver": "virtual", "instruments.receiver.address": "unused"}
    with served_bench(FIVE_PORTS | values, speed_up=60, receiver=radio) as served:
        fresh = faslab.run(served.setup, 2).summary
        trusting()
        stale = faslab.run(served.setup, 3).summary
    assert fresh.moved_fraction == 1
    assert fresh.rmse_deg < 3 * fresh.crb_deg
    assert stale.rmse_deg > 10 * fresh.crb_deg


def test_the_virtual_kraken_keeps_two_old_frames_and_drops_the_rest():
    with served_bench(FIVE_PORTS, receiver="kraken") as served:
        while served.world.env.now < 1:
            time.sleep(0.02)
        host, port = served.setup.instruments.receiver.address.split(":")
        indices = []
        with socket.create_connection((host, port), 5) as link, link.makefile("rb") as stream:
            for request in (b"streaming", b"IQDownload", b"IQDownload"):
                link.sendall(request)
                header = np.frombuffer(stream.read(1024), HEADER)[0]
                stream.read(8 * header["channels"] * header["length"])
                indices.append(header["frame_index"])
    assert indices[:2] == [0, 1]
    assert indices[2] > 10


def test_the_virtual_flowgraph_queues_for_a_subscriber_who_does_not_read():
    with (
        served_bench(FIVE_PORTS, receiver="zeromq") as served,
        zmq.Context() as context,
        context.socket(zmq.SUB) as subscriber,
    ):
        subscriber.subscribe("")
        subscriber.connect(served.setup.instruments.receiver.address)
        assert subscriber.poll(5000)
        subscribed_s = served.world.env.now
        while served.world.env.now < subscribed_s + 1:
            time.sleep(0.02)
        assert 1e-3 * read_header(subscriber.recv()).offset < subscribed_s


@each_radio
def test_clipping_is_a_fault(radio):
    loud = {"emulator.channels": [{"port": 3, "gain_db": 30}]}
    with opened(radio, loud) as (receiver, _):
        assert receiver.acquire(2, 100).shape == (2, 100)
        with pytest.raises(InstrumentError, match=r"clips on channel 3\. Lower its gain"):
            receiver.acquire(5, 100)


@each_radio
def test_dropped_samples_are_reported_and_made_up_for(radio, caplog):
    faults = [{"instrument": "receiver", "kind": "overflow", "after": n} for n in (20, 35, 50)]
    with opened(radio, {"emulator.faults": faults}) as (receiver, served):
        samples = receiver.acquire(5, 2500)
        assert samples.shape == (5, 2500)
        assert phase_error_deg(samples, served) < 1
    assert caplog.text.count("the receiver dropped") == 1


@each_radio
def test_a_retuning_is_a_fault_even_between_looks(radio):
    with opened(radio, fault("retuned", after=12)) as (receiver, _):
        while receiver._listener._thread.is_alive():
            time.sleep(0.02)
        with pytest.raises(InstrumentError, match=r"3535 MHz.*etuning scrambles the channels' ph"):
            receiver.acquire(5, 10)


def test_no_frame_is_used_while_a_kraken_recovers_its_sync():
    with opened("kraken", fault("lost_sync", after=25)) as (receiver, served):
        samples = receiver.acquire(5, 2000)
        assert served._bench.faults["receiver"]._occasions[0] > 45
        coherence = np.linalg.eigvalsh(samples @ samples.conj().T)
        assert coherence[-1] > 0.98 * coherence.sum()
        assert phase_error_deg(samples, served) < 1


def test_a_kraken_that_stays_out_of_sync_is_a_fault():
    faults = [{"instrument": "receiver", "kind": "lost_sync", "after": n} for n in range(8, 999, 3)]
    client = {"instruments.receiver.sync_timeout": "0.2 s"}
    with (
        pytest.raises(InstrumentError, match=r"was (out of sync|calibrating) for"),
        opened("kraken", {"emulator.faults": faults}, client) as (receiver, _),
    ):
        receiver.acquire(5, 2000)


def test_a_flowgraph_whose_channel_slips_is_a_fault():
    with (
        opened("zeromq", fault("lost_sync", times="always")) as (receiver, _),
        pytest.raises(InstrumentError, match="lost sync: channel 2 is 3 samples behind channel 1"),
    ):
        receiver.acquire(5, 200)


def test_a_kraken_whose_frames_keep_no_count_still_gives_fresh_looks(monkeypatch):
    header = VirtualKraken._header
    monkeypatch.setattr(VirtualKraken, "_header", lambda self, _, *more: header(self, 7, *more))
    with opened("kraken", {"emulator.radio.buffer": "0.3 s"}) as (receiver, served):
        port = served.world.actuators[4]
        port.place(port.reported_m + 0.05)
        assert phase_error_deg(receiver.acquire(5, 50), served) < 5


def test_a_kraken_is_tuned_and_its_gain_is_set(caplog):
    client = {"array.frequency": "868 MHz", "instruments.receiver.gain_db": 20}
    with opened("kraken", client=client) as (receiver, served):
        assert phase_error_deg(receiver.acquire(5, 200), served) < 3
        described = receiver.describe()
    assert (described["frequency"], described["gain"]) == ("868 MHz", "19.7 dB")
    assert "from 3500 MHz to 868 MHz scrambles" in caplog.text


@pytest.mark.parametrize("stated", ["100 Hz", "10 kHz"])
def test_a_wrong_sample_rate_is_a_fault_and_not_a_stale_look(stated):
    client = {"instruments.receiver.sample_rate": stated, "instruments.receiver.timeout": "0.4 s"}
    with opened("zeromq", client=client) as (receiver, _):
        time.sleep(0.2)
        with pytest.raises(InstrumentError, match=r"Correct instruments\.receiver\.sample_rate"):
            receiver.acquire(5, 10)


@each_radio
def test_too_few_channels_are_bad_input(radio):
    with served_bench(FIVE_PORTS, receiver=radio) as served:
        setup = served.setup.with_values({"array.free_ports": 2})
        with pytest.raises(fas.InputError, match="5 channels, which is too few for 6 ports"):
            faslab.check(setup)


@each_radio
@pytest.mark.parametrize("kind", ["stall", "dropped"])
def test_a_radio_that_fails_ends_the_run_and_loses_no_frame(
    radio, kind, cli, tmp_path, monkeypatch
):
    stops = []
    stop = StageGroup.stop
    monkeypatch.setattr(StageGroup, "stop", lambda self: (stops.append(self), stop(self)))
    with served_bench(FIVE_PORTS | fault(kind, after=10**9), speed_up=30, receiver=radio) as served:
        served.save(tmp_path / "bench.toml")
        faults = served._bench.faults["receiver"]
        check = faslab.results.bench_trials.Trial.of

        def failing_from_now_on(frame, truth):
            faults._occasions[0] = 10**9
            return check(frame, truth)

        monkeypatch.setattr("faslab.results.trials.Trial.of", failing_from_now_on)
        impatient = "--set", 'instruments.receiver.timeout="0.5 s"'
        saving = "--out", tmp_path, "--save-frames", "sigmf"
        outcome = cli("run", tmp_path / "bench.toml", "--trials", 5, *impatient, *saving)
        assert not any(port.is_moving for port in served.world.actuators.values())
    assert outcome.status == 3
    assert "Error: The receiver at" in outcome.stderr
    assert stops[0].is_stopped
    saved = sorted(tmp_path.glob("frames/frame-0001-*.sigmf-meta"), reverse=True)
    [source] = cli("estimate", *saved, "--sources", 1, "--json").json["frames"][0]["sources"]
    assert (source["u"], source["v"]) == pytest.approx(UV, abs=0.01)


@each_radio
def test_two_channels_and_a_switch_find_the_source(radio):
    table = {"driver": radio, "address": "unused", "through_switch": True, "slip_check": False}
    values = {"instruments.receiver": table, "array.free_ports": 2}
    values |= {"instruments.switch": {"driver": "scpi", "address": "unused"}}
    with served_bench(FIVE_PORTS | values, speed_up=30) as served:
        [trial] = faslab.run(served.setup).trials
    assert trial.frame.moved
    assert trial.score.error_deg[0] < 6 * trial.crb_deg


@pytest.mark.parametrize(
    ("table", "message"),
    [
        ({"driver": "switched", "latency": "1 s"}, "no live radio, and takes no latency"),
        ({"driver": "kraken", "address": "a", "through_switch": True}, "needs an .instruments.sw"),
        ({"driver": "kraken", "address": "127.0.0.1:70000"}, "a host and a port"),
        ({"driver": "zeromq", "address": "tcp://"}, "A ZeroMQ address is like"),
        ({"driver": "zeromq", "address": "a", "options": {"sink": "pull"}}, "'pub', 'push' or"),
        ({"driver": "zeromq", "address": "a", "gain_db": 3}, "cannot reach a flowgraph"),
        ({"driver": "soapy", "address": "any"}, "is its arguments"),
    ],
)
def test_a_bad_table_is_explained(table, message):
    with pytest.raises(fas.InputError, match=message):
        faslab.check(faslab.example_setup({"instruments.receiver": table}))


FLAWED = {"dc_offset_db": 20, "iq_image_db": -15, "noise_error_db": 2, "squelched": 0.1}


@pytest.mark.parametrize("wiring", [{}, {"through_switch": True}], ids=["direct", "switched"])
def test_the_closed_loop_is_not_misled_by_a_radios_ordinary_flaws(wiring, caplog):
    values = {"emulator.radio": FLAWED, "frame.sources": "auto" if not wiring else 1}
    values["instruments.receiver"] = {"driver": "zeromq", "address": "served"} | wiring
    if wiring:
        values["instruments.switch"] = {"driver": "scpi", "address": "served"}
    with served_bench(FIVE_PORTS | values, speed_up=60, receiver="zeromq") as served:
        [trial] = faslab.run(served.setup, 1).trials
    assert trial.frame.moved
    assert is_right(trial.frame.estimate, UV, within=0.01)
    assert caplog.text.count('set instruments.receiver.dc = "keep"') == (not wiring)


def test_a_live_signal_off_centre_is_located_at_its_own_frequency():
    values = {"array.frequency": "5 MHz", "frame.snapshot_period": "5 us"}
    values["emulator.radio"] = {"signal_offset": "80 kHz", "signal_bandwidth": "10 kHz"}
    client = {"instruments.receiver.band": ["70 kHz", "90 kHz"]}
    with served_bench(FIVE_PORTS | values, speed_up=1, receiver="zeromq") as served:
        setup = served.setup.with_values(client)
        with RealInstruments(setup) as instruments:
            receiver = instruments.open(setup.instruments.receiver)
            samples, aperture = receiver.acquire(5, 4000), served.world.aperture(5)
    assert is_right(fas.estimate(look_of(receiver, aperture, samples), sources="auto"), UV)
    assert not is_right(fas.estimate(fas.Look.from_snapshots(aperture, samples), sources=1), UV)
