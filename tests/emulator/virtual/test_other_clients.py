"""Other projects' clients, against virtual instruments that the tests serve on loopback."""

from contextlib import closing, contextmanager

import numpy as np
import pytest
import pyvisa
import skrf
from skrf.vi.vna import keysight, nanovna, rohde_schwarz

from emulator.virtual.server import HAS_TERMINALS
from emulator.virtual.stages.zaber import MICROSTEP_M
from emulator.virtual.vnas import scpi_models as vnas
from emulator.virtual.vnas.nanovna_v2 import VirtualNanoVnaV2
from tests.served import network, served_bench, served_vna

FREQUENCY = skrf.Frequency(2, 3, 21, "GHz")


def read_with(client, kind, ports):
    with served_vna(kind, ports=4) as (_, address):
        vna = client(address)
        with closing(vna._resource):
            vna.timeout = 5000  # it would wait for ever
            vna.ch1.frequency = FREQUENCY
            measured = vna.ch1.get_snp_network(list(range(1, ports + 1)))
            assert int(vna.query("SYST:ERR?").split(",")[0]) == 0
    np.testing.assert_allclose(measured.f, FREQUENCY.f)
    return measured.s


@pytest.mark.parametrize("ports", [2, 3])
def test_scikit_rf_reads_the_zna(ports):
    measured = read_with(rohde_schwarz.ZNA, vnas.VirtualZna, ports)
    np.testing.assert_allclose(measured, network(FREQUENCY.f, ports))


def test_scikit_rf_reads_the_cobalt():
    cobalt = pytest.importorskip("skrf.vi.vna.cmt.cobalt")
    measured = read_with(cobalt.Cobalt, vnas.VirtualCopperMountain, 2)
    np.testing.assert_allclose(measured, network(FREQUENCY.f), atol=1e-11)


def test_scikit_rf_reads_three_ports_of_the_pna():
    measured = read_with(keysight.PNA, vnas.VirtualPna, 3)
    np.testing.assert_allclose(measured, network(FREQUENCY.f, 3))


def test_scikit_rf_reads_two_ports_of_the_pna_with_its_known_exchange_of_s12_and_s21():
    measured = read_with(keysight.PNA, vnas.VirtualPna, 2)
    if skrf.__version__ > "2.3.0" and np.allclose(measured, network(FREQUENCY.f)):
        pytest.skip("this scikit-rf has mended its fault")
    np.testing.assert_allclose(measured.mT, network(FREQUENCY.f))


@pytest.mark.skipif(not HAS_TERMINALS, reason="its driver takes only a serial port")
def test_scikit_rf_reads_the_nanovna_v2():
    with served_vna(VirtualNanoVnaV2) as (_, address):
        vna = nanovna.NanoVNAv2(f"ASRL{address}::INSTR")
        with closing(vna._resource):
            vna.timeout = 5000
            vna.frequency = FREQUENCY
            measured = [trace.s.ravel() for trace in vna.get_s11_s21()]
    np.testing.assert_allclose(measured, network(FREQUENCY.f)[:, :, 0].T, atol=1e-8)


@contextmanager
def plain_pna():
    with served_vna(vnas.VirtualPna) as (_, address):
        options = {"read_termination": "\n", "write_termination": "\n"}
        with pyvisa.ResourceManager("@py").open_resource(address, **options) as session:
            yield session


def test_the_pna_has_its_traps_for_plain_pyvisa():
    with plain_pna() as pna:
        chained = pna.query("sense1:frequency:start 2 GHz;stop 3e9;star?;:SENS:SWE:POIN 5;POIN?")
        assert chained == "+2.00000000000E+009;+5"
        assert pna.query("FORM REAL,64;:SENS:BWID 10;:INIT:IMM;:SYST:ERR?") == '+0,"No error"'

        def columns():
            query = "CALC1:DATA:SNP:PORTS? '1,2'"
            return np.reshape(pna.query_binary_values(query, "d", is_big_endian=True), (9, 5))

        pna.write("INIT:IMM")
        assert pna.query("SYST:ERR?").startswith("-213,")
        assert pna.query("*OPC?") == "+1"
        frequencies_hz, magnitude, angle_deg, *unmeasured = columns()
        s11 = magnitude * np.exp(1j * np.radians(angle_deg))
        np.testing.assert_allclose(s11, network(frequencies_hz)[:, 0, 0])
        assert not np.any(unmeasured)
        pna.write("SENS:NONSENSE?")
        assert pna.query("SYST:ERR?") == '-113,"Undefined header"'


def test_zabers_own_library_moves_the_virtual_chain():
    ascii_protocol = pytest.importorskip("zaber_motion.ascii")
    with served_bench(stages="zaber", tcp=True, cold=True) as served:
        table = served.setup.instruments.stages[1]
        port = int(table.address.rpartition(":")[2])
        with ascii_protocol.Connection.open_tcp("127.0.0.1", port) as connection:
            devices = connection.detect_devices(identify_devices=False)  # so no web service
            assert [device.device_address for device in devices] == [1, 2, 3]
            devices[1].all_axes.home()
            devices[1].get_axis(2).move_absolute(640_000, velocity=10**6, acceleration=500)
            assert devices[1].get_axis(2).get_position() == 640_000
        expected_m = table.mount().to_array_m(np.array([0, 640_000 * MICROSTEP_M]))
        np.testing.assert_allclose(served.world.actuators[10].true_m, expected_m, atol=1e-9)
