"""Whatever an instrument answers, its driver gives a value or an InstrumentError.

Each driver talks to its virtual instrument in memory, and one reply in a session is damaged.
"""

from contextlib import suppress
from functools import cache
from itertools import count
from unittest.mock import patch

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import emulator
import faslab
from emulator.cabling import Cabling
from emulator.virtual import switches
from emulator.virtual.console import VirtualConsole
from emulator.virtual.faults import FaultInjector
from emulator.virtual.stages.fluidnc import VirtualFluidNc
from emulator.virtual.stages.grbl_hal import VirtualGrblHal
from emulator.virtual.stages.xy_tables import xy_tables_for
from emulator.virtual.stages.zaber import MICROSTEP_M, VirtualZaberChain
from emulator.virtual.vnas import scpi_models as vnas
from emulator.virtual.vnas.librevna import VirtualLibreVna
from emulator.virtual.vnas.nanovna import VirtualNanoVna
from emulator.virtual.vnas.nanovna_v2 import VirtualNanoVnaV2
from fas import MotionProfile
from faslab.bench.assembly import world_model
from hil import InstrumentError
from hil.drivers.links.link import Connection
from hil.drivers.links.serial_link import SerialLink
from hil.drivers.links.visa_link import VisaLink
from hil.drivers.served import ServedRadio
from hil.drivers.stages.fluidnc import FluidNcStage
from hil.drivers.stages.grbl import GrblStage
from hil.drivers.stages.marlin import MarlinStage
from hil.drivers.stages.zaber import Axis, ZaberChain, ZaberStage
from hil.drivers.switches.matrices import MiniCircuitsSwitch, ScpiSwitch
from hil.drivers.switches.paths import MINI_CIRCUITS_SYNTAX, SCPI_SYNTAX, PathTable
from hil.drivers.vnas import scpi_models as drivers
from hil.drivers.vnas.librevna import LibreVna
from hil.drivers.vnas.nanovna import NanoVna
from hil.drivers.vnas.nanovna_v2 import NanoVnaV2
from hil.instruments import Sweep, Terminal, terminals
from tests.damage import damaged
from tests.served import SMALL

WHERE = Connection("instrument", "TCPIP0::127.0.0.1::1::SOCKET", retries=1)  # never opened
SWEEP, PROFILE = Sweep(3e9, 4e9, 2, 1e5), MotionProfile(0.2, 1.0)


class Line:
    """Takes the place of a link's transport. Silence is an instant time-out."""

    def __init__(self, device, env, spoil):
        self.device, self.env, self.spoil = device, env, spoil
        self.unread, self.to_device = b"", None

    def open(self):
        self.unread = b""
        self.to_device = self.device.connect(self.hear)

    def hear(self, reply):
        self.unread += self.spoil(reply)

    def send(self, data):
        self.to_device(data)
        self.env.run(self.env.now + 100)

    def take(self, size):
        if not 0 <= size <= len(self.unread):
            return None
        data, self.unread = self.unread[:size], self.unread[size:]
        return data

    def take_until(self, end, _limit_s):
        return self.take(self.unread.index(end) + len(end)) if end in self.unread else None

    def patches(self):
        shared = {
            "_open": lambda _: self.open(),
            "_close": lambda _: None,
            "_send": lambda _, data: self.send(data),
            "_receive_until": lambda _, *limits: self.take_until(*limits),
        }
        return (
            patch.multiple(
                SerialLink,
                discard_unread=lambda _: self.take(len(self.unread)),
                _receive_exactly=lambda _, size, _limit_s: self.take(size),
                **shared,
            ),
            patch.multiple(
                VisaLink,
                _read_bytes=lambda link, size: link._read(lambda _: self.take(size), None),
                reconnect=lambda link: (link.close(), link.open()),
                **shared,
            ),
            patch("time.sleep"),
        )


def use_vna(vna):
    assert np.isfinite(vna.measure(SWEEP).s[:, :, 0]).all()
    assert vna.transmission(SWEEP).shape == (2,)
    return vna


def use_switch(driver, syntax):
    switch = driver(WHERE, PathTable.matrix(terminals(12, 5), syntax.template))
    switch.connect(Terminal.port(2), Terminal.port(3))
    return switch


def use_radio(radio):
    assert np.isfinite(radio.acquire(2, 2)).all()
    return radio


def use_stage(stage):
    stage.status()
    assert stage.resolution_m > 0
    assert not np.isnan(stage.travel_m).any()
    stage.home(PROFILE)
    stage.go(stage.status().position_m * 2, PROFILE)
    status = stage.status()
    assert np.isfinite(status.position_m).all() or not status.referenced
    stage.brake()
    stage.confirm_stopped()
    return stage


def analyser(kind):
    return lambda cabling, _: kind(cabling.world.env, cabling.sweep)


SESSIONS = {
    "pna": (analyser(vnas.VirtualPna), lambda: use_vna(drivers.KeysightPna(WHERE))),
    "zna": (analyser(vnas.VirtualZna), lambda: use_vna(drivers.RohdeSchwarzZn(WHERE))),
    "copper_mountain": (
        analyser(vnas.VirtualCopperMountain),
        lambda: use_vna(drivers.CopperMountain(WHERE)),
    ),
    "nanovna": (analyser(VirtualNanoVna), lambda: use_vna(NanoVna(WHERE))),
    "nanovna_v2": (analyser(VirtualNanoVnaV2), lambda: use_vna(NanoVnaV2(WHERE))),
    "librevna": (analyser(VirtualLibreVna), lambda: use_vna(LibreVna(WHERE))),
    "scpi": (
        lambda c, _: switches.VirtualScpiSwitch(c),
        lambda: use_switch(ScpiSwitch, SCPI_SYNTAX),
    ),
    "minicircuits": (
        lambda c, _: switches.VirtualMiniCircuits(c),
        lambda: use_switch(MiniCircuitsSwitch, MINI_CIRCUITS_SYNTAX),
    ),
    "radio": (lambda c, _: VirtualConsole(c), lambda: use_radio(ServedRadio(WHERE, 1e-4))),
    "grbl": (lambda c, t: t.grbl(c.world, FaultInjector()), lambda: use_stage(GrblStage(WHERE))),
    "grblhal": (
        lambda c, t: t.grbl(c.world, FaultInjector(), firmware=VirtualGrblHal),
        lambda: use_stage(GrblStage(WHERE)),
    ),
    "fluidnc": (
        lambda c, t: t.grbl(c.world, FaultInjector(), firmware=VirtualFluidNc),
        lambda: use_stage(FluidNcStage(WHERE)),
    ),
    "marlin": (
        lambda c, t: t.marlin(c.world, FaultInjector()),
        lambda: use_stage(MarlinStage(WHERE)),
    ),
    "zaber": (
        lambda c, t: VirtualZaberChain([t.zaber(c.world, FaultInjector())]),
        lambda: use_stage(
            ZaberStage(WHERE, ZaberChain(WHERE), (Axis(1, 1), Axis(1, 2)), MICROSTEP_M)
        ),
    ),
}


@cache
def parts():
    setup = faslab.example_setup(SMALL)
    return world_model(setup), xy_tables_for(setup.constraints())[0]


def converse(name, spoil):
    (model, table), rng, (make, use) = parts(), np.random.default_rng(0), SESSIONS[name]
    world = emulator.World(model, rng)
    serial, visa, waits = Line(make(Cabling(world, rng), table), world.env, spoil).patches()
    with serial, visa, waits:
        driver = use()
        assert driver.describe()["identity"]
        driver.close()


@cache
def sound_replies(name):
    replies = []
    converse(name, lambda reply: replies.append(reply) or reply)
    return replies


def overflowing(reply):
    """Edits that random ones would hardly find: a number too long to hold, or a control code."""
    digits = [n for n, byte in enumerate(reply) if chr(byte).isdigit()] or [0]
    patches = st.sampled_from([b"9" * 400, b"9" * 5000, b"\r\n\x1c\r\n", b"\xb2"])
    return st.builds(
        lambda n, patch: reply[:n] + patch + reply[n:], st.sampled_from(digits), patches
    )


@pytest.mark.parametrize("name", SESSIONS)
@settings(max_examples=60)
@given(data=st.data())
def test_a_damaged_reply_gives_a_value_or_our_own_error(name, data):
    replies, heard = sound_replies(name), count()
    victim = data.draw(st.integers(0, len(replies) - 1))
    instead = data.draw(damaged(replies[victim]) | overflowing(replies[victim]))
    with suppress(InstrumentError):
        converse(name, lambda reply: instead if next(heard) == victim else reply)
