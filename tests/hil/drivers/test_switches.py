"""One suite for every switch driver."""

import io
from contextlib import closing, contextmanager, nullcontext

import pytest
import simpy

from emulator.virtual.faults import FaultInjector
from emulator.virtual.scpi import ScpiDevice
from emulator.virtual.server import Server
from emulator.virtual.wire import line_splitter
from fas import InputError
from faslab.bench.real_instruments import RealInstruments
from hil import InstrumentError
from hil.drivers.links.link import Connection
from hil.drivers.manual import Person
from hil.drivers.registry import find_driver
from hil.drivers.switches.matrices import MiniCircuitsSwitch, ScpiSwitch
from hil.drivers.switches.paths import SCPI_SYNTAX, PathTable
from hil.instruments import TRANSMITTER, Terminal, terminals
from tests.served import SHORT_TIMEOUT_S, running, served_bench

DRIVERS = {"scpi": ScpiSwitch, "minicircuits": MiniCircuitsSwitch}
ANTENNAS = terminals(12, 5)
ONE, TWO = Terminal.port(1), Terminal.port(2)
every_driver = pytest.mark.parametrize("name", DRIVERS)


@contextmanager
def opened(name, faults=(), template=None, antennas=ANTENNAS):
    listed = [{"instrument": "switch"} | fault for fault in faults]
    with served_bench({"emulator.faults": listed}) as served:
        address = served.instruments["switch"][name]["address"]
        wiring = PathTable.matrix(
            antennas, template or find_driver("switch", name).path_syntax.template
        )
        with closing(DRIVERS[name](Connection("switch", address, SHORT_TIMEOUT_S), wiring)) as it:
            yield it, served._bench.cabling


@contextmanager
def serving(make_device):
    env = simpy.Environment()
    with Server(env) as server:
        address = server.on_socket(make_device(env), FaultInjector())
        with running(server):
            yield Connection("switch", address)


@every_driver
def test_joins_the_antennas_asked_for(name):
    with opened(name) as (switch, cabling):
        assert "VIRTUAL" in switch.describe()["identity"]
        for pair in [(TRANSMITTER, Terminal.port(12)), (Terminal.probe(5), ONE), (ONE, TWO)]:
            switch.connect(*pair)
            assert tuple(cabling.joined) == pair
        with pytest.raises(InputError, match='vna_port_2 has no "port 13"'):
            switch.connect(ONE, Terminal.port(13))
        with pytest.raises(InputError, match="both ports"):
            switch.connect(ONE, ONE)


@every_driver
@pytest.mark.parametrize("kind", ["late", "cut", "garbled", "dropped"])
def test_recovers(name, kind):
    delay = "0.7 s" if kind == "late" else "0.1 s"
    fault = {"kind": kind, "on": "CLOS?" if name == "scpi" else "A2?", "delay": delay}
    with opened(name, [fault]) as (switch, cabling):
        for pair in [(TRANSMITTER, ONE), (TWO, Terminal.port(3))]:
            switch.connect(*pair)
            assert tuple(cabling.joined) == pair


@every_driver
def test_a_stuck_relay_is_found_by_reading_back(name):
    class Stuck(list):
        def __setitem__(self, arm, terminal):
            pass

    with opened(name) as (switch, cabling):
        cabling.joined = Stuck(cabling.joined)
        with pytest.raises(InstrumentError, match=r"left channel 2003 open|setting PATH:A2:N3"):
            switch.connect(ONE, Terminal.port(3))


@every_driver
def test_a_channel_that_it_lacks_is_a_fault(name):
    with (
        opened(name, antennas=terminals(30, 0)) as (switch, _),
        pytest.raises(InstrumentError, match=r"out of range|did not take"),
    ):
        switch.connect(ONE, Terminal.port(30))


def test_a_modular_mini_circuits_box():
    with opened("minicircuits", template="SP18T:{arm}:STATE:{channel}") as (switch, cabling):
        switch.connect(TRANSMITTER, TWO)
        assert cabling.joined == [TRANSMITTER, TWO]


def test_an_rc_series_box_names_its_switches_by_letter():
    paths = {
        "vna_port_1": {"port 3": ["SP4TA:STATE:3"]},
        "vna_port_2": {"port 1": ["SP6TB:STATE:1"]},
    }
    with served_bench(switch="minicircuits") as served:
        setup = served.setup.with_values({f"instruments.switch.{k}": v for k, v in paths.items()})
        with RealInstruments(setup) as instruments:
            instruments.open(setup.instruments.switch).connect(Terminal.port(3), ONE)
        assert served._bench.cabling.joined == [Terminal.port(3), ONE]


@pytest.mark.parametrize("stuck_bits", [0, 0b0100])
def test_an_rc_series_box_takes_all_its_switches_in_one_byte(stuck_bits):
    class Box:
        bits = 0

        def connect(self, send):
            def answer(line):
                if line.startswith("SETP="):
                    self.bits = int(line[5:]) & ~stuck_bits
                send(f"{self.bits if line == 'SWPORT?' else 1}\r\n".encode())

            return line_splitter(answer)

    box, paths = Box(), PathTable(({TRANSMITTER: []}, {TWO: ["SETP=20"]}))
    refusal = pytest.raises(InstrumentError, match="did not take the setting SETP=20")
    with (
        serving(lambda _: box) as where,
        closing(MiniCircuitsSwitch(where, paths)) as switch,
        refusal if stuck_bits else nullcontext(),
    ):
        switch.connect(TRANSMITTER, TWO)
    assert box.bits == 20 & ~stuck_bits


def test_a_box_of_single_relays_is_read_back_by_its_bits():
    class Box:
        bits = 0

        def connect(self, send):
            def answer(line):
                if line.startswith("SET"):
                    mask = 1 << "ABCD".index(line[3])
                    self.bits = self.bits & ~mask | mask * int(line[5])
                send(f"{self.bits if line == 'SWPORT?' else 1}\r\n".encode())

            return line_splitter(answer)

    box, wiring = Box(), PathTable(({ONE: ["SETA=0", "SETB=1"]}, {TWO: ["SETD=1"]}))
    with serving(lambda _: box) as where, closing(MiniCircuitsSwitch(where, wiring)) as switch:
        switch.connect(ONE, TWO)
    assert box.bits == 0b1010


def test_a_matrix_has_its_other_channels_opened():
    closed = {"1003"}

    def matrix(env):
        def listed(call):
            return [word.strip("(@)") for word in call.arguments]

        device = ScpiDevice(env, "any,matrix")
        device.on("ROUTe:CLOSe", lambda call: closed.update(listed(call)))
        device.on("ROUTe:OPEN", lambda call: closed.difference_update(listed(call)))
        device.on("ROUTe:CLOSe?", lambda call: ",".join(f"{c in closed:d}" for c in listed(call)))
        return device

    wiring = PathTable.matrix(ANTENNAS, SCPI_SYNTAX.template)
    with serving(matrix) as where, closing(ScpiSwitch(where, wiring, open_others=True)) as switch:
        switch.connect(ONE, TWO)
    assert closed == {"1001", "2002"}


def test_a_person_is_asked_only_for_the_cables_that_move(monkeypatch, capsys):
    monkeypatch.setattr("sys.stdin", io.StringIO("\n\n"))
    person = Person()
    for port in (ONE, ONE, TWO):
        person.connect(TRANSMITTER, port)
    first, second = capsys.readouterr().err.splitlines()
    assert "VNA port 1 to the transmitter and VNA port 2 to port 1" in first
    assert second.startswith("Connect VNA port 2 to port 2,")
    with pytest.raises(InstrumentError, match=r"input is closed: Fit the short standard"):
        person.fit_standard(ONE, "short")
