"""Whatever a client sends, the world goes on: one error in it would end the whole server."""

from functools import cache

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import emulator
import faslab
from emulator.cabling import Cabling
from emulator.virtual import switches
from emulator.virtual.console import VirtualConsole
from emulator.virtual.faults import FaultInjector
from emulator.virtual.stages.fluidnc import VirtualFluidNc
from emulator.virtual.stages.xy_tables import xy_tables_for
from emulator.virtual.stages.zaber import VirtualZaberChain
from emulator.virtual.vnas import scpi_models as vnas
from emulator.virtual.vnas.librevna import VirtualLibreVna
from emulator.virtual.vnas.nanovna import VirtualNanoVna
from emulator.virtual.vnas.nanovna_v2 import VirtualNanoVnaV2
from faslab.bench.assembly import world_model
from tests.damage import damaged
from tests.served import SMALL

SWEEP = "SENS1:FREQ:STAR 1e9;STOP 2e9;:SENS1:SWE:POIN 3;:FORM REAL,64\nINIT1:CONT OFF\n"
DEVICES = {
    "pna": (
        lambda c, t: vnas.VirtualPna(c.world.env, c.sweep),
        SWEEP + "CALC1:PAR:EXT 'a',S21\nINIT;ABOR;INIT;*WAI\nCALC1:DATA:SNP:PORTS? '1,2'\n*RST\n",
        "\n*IDN?\n",
    ),
    "zna": (
        lambda c, t: vnas.VirtualZna(c.world.env, c.sweep),
        SWEEP + "CALC1:PAR:DEF:SGR 1,2\nINIT1:IMM;*OPC?\nCALC1:DATA:SGR? SDAT\nCALC1:DATA? SDAT\n",
        "\n*IDN?\n",
    ),
    "copper_mountain": (
        lambda c, t: vnas.VirtualCopperMountain(c.world.env, c.sweep),
        "CALC1:PAR:COUN 2\nCALC1:PAR2:DEF S22\nCALC1:PAR:DEL 1\nCALC1:DATA:SDAT?\nTRIG:SOUR BUS\n"
        "SENS1:SWE:POIN 2\nTRIG:SING\nSENS1:DATA:CORR? S21\n",
        "\n*IDN?\n",
    ),
    "nanovna": (
        lambda c, t: VirtualNanoVna(c.world.env, c.sweep),
        "scan 1000000 2000000 3 7\rdata 1\rsweep 1 2000000 3\rsweep\rresume\r",
        "\rversion\r",
    ),
    "nanovna_v2": (
        lambda c, t: VirtualNanoVnaV2(c.world.env, c.sweep),
        "\x22\x00\x00\x00\x00\x70\x21\x20\x03\x00\x20\x30\x00\x18\x30\x03\x13\xf0\x18\x30\x02",
        "\x00" * 10 + "\x0d",
    ),
    "librevna": (
        lambda c, t: VirtualLibreVna(c.world.env, c.sweep),
        "VNA:FREQ:START 1e9;STOP 2e9\nVNA:ACQ:POINTS 3;SINGLE TRUE;STOP;RUN;*OPC?\n"
        "VNA:TRAC:NEW A;PARAM A S21;DATA? A;DEL A;LIST?\n*ESR?\n",
        "\n*IDN?\n",
    ),
    "scpi": (
        lambda c, t: switches.VirtualScpiSwitch(c),
        "ROUT:CLOS (@1018,2001)\nROUT:CLOS? (@1018)\n",
        "\n*IDN?\n",
    ),
    "minicircuits": (
        lambda c, t: switches.VirtualMiniCircuits(c),
        ":PATH:A1:N3\n:SP4T:2:STATE?\n",
        "\nMN?\n",
    ),
    "console": (
        lambda c, t: VirtualConsole(c),
        "STAN port,1,short\nREF 0.1,0.2\nACQ 9,3\nFETC?\n",
        "\n*IDN?\n",
    ),
    "grbl": (
        lambda c, t: t.grbl(c.world, FaultInjector()),
        "G1 X-10 F300\n!?~$J=G91 X-1 F10\n\x85G4 P0\n$100=80\n\x18$H\n\x18$X\nG92 X1\n$$\n",
        "\x18",
    ),
    "fluidnc": (
        lambda c, t: t.grbl(c.world, FaultInjector(), firmware=VirtualFluidNc),
        "G1 X-10 F300\n$$\n$/axes/x/max_travel_mm\n$HX\n\x18$HY\n$100=80\n",
        "\x18",
    ),
    "marlin": (
        lambda c, t: t.marlin(c.world, FaultInjector()),
        "M110 N0\nN1 G91*16\nG1 X10 F3000\nM114 R\nM400\nM420 S0\nM503\nM410\n",
        "\nM410\nM115\n",
    ),
    "zaber": (
        lambda c, t: VirtualZaberChain([t.zaber(c.world, FaultInjector())]),
        "/1 1 set accel 9\n/1 0 01 move abs 100 9 9\n/1 move rel -5\n/stop\n/home\n/1 2 get pos\n",
        "\n/\n",
    ),
}


@cache
def parts():
    setup = faslab.example_setup(SMALL)
    return world_model(setup), xy_tables_for(setup.constraints())[0]


@pytest.mark.parametrize("name", DEVICES)
@given(data=st.data())
def test_a_device_answers_after_any_bytes(name, data):
    make, sample, greeting = DEVICES[name]
    (model, table), rng, replies = parts(), np.random.default_rng(0), []
    world = emulator.World(model, rng)
    send = make(Cabling(world, rng), table).connect(replies.append)
    content = data.draw(damaged(sample.encode("latin-1")))
    for chunk in data.draw(st.sampled_from([[content], content.splitlines(keepends=True)])):
        send(chunk)
        world.env.run(world.env.now + 0.01)
    world.env.run(world.env.now + 1e3)
    replies.clear()
    send(greeting.encode())
    world.env.run(world.env.now + 1e3)
    assert replies
