"""The virtual GRBL against what firmware 1.1h answered, on virtual time."""

import numpy as np
import pytest
import simpy

from emulator import ActuatorModel, StageError
from emulator.mechanics.actuator import Actuator
from emulator.virtual.faults import FaultInjector
from emulator.virtual.stages.carriage import Carriage
from emulator.virtual.stages.grbl import VirtualGrbl
from emulator.virtual.stages.grbl_hal import VirtualGrblHal
from fas import MotionProfile
from hil.motion.mounts import Mount

BANNER = ["", "Grbl 1.1h ['$' for help]"]
LOCKED = [*BANNER, "[MSG:'$H'|'$X' to unlock]"]
UNLOCKED = ["[MSG:Caution: Unlocked]", "ok"]


class Terminal:
    def __init__(self, settings=None, cold=False, firmware=VirtualGrbl):
        self.env, self.heard = simpy.Environment(), bytearray()
        model, rng = ActuatorModel(MotionProfile(1.0, 1.0)), np.random.default_rng(0)
        self.actuator = Actuator(self.env, model, StageError(), np.zeros(2), rng)
        carriage = Carriage(self.env, self.actuator, 0, Mount(), FaultInjector())
        self.send = firmware(carriage, settings, cold).connect(self.heard.extend)

    def __call__(self, text="", wait_s=1e-4):
        self.send(text.encode("latin-1"))
        self.env.run(self.env.now + wait_s)
        *lines, rest = self.heard.decode().split("\r\n")
        self.heard.clear()
        assert not rest
        return lines


def test_the_firmware_transcript():
    grbl = Terminal()
    boot = grbl()
    assert [boot[0], boot[1], boot[-3], *boot[-2:]] == ["error:7", "$0=10", "$132=200.000", *BANNER]
    assert grbl("$I\n") == ["[VER:1.1h.20190830:]", "[OPT:V,15,128]", "ok"]
    assert grbl("?") == ["<Idle|MPos:0.000,0.000,0.000|FS:0,0|WCO:0.000,0.000,0.000>"]
    assert grbl("\r\n") == ["ok", "ok"]
    assert grbl("G1 X1\n") == ["error:22"]
    assert grbl("G21 G90 G1 X-10 Y-5 F300\n") == ["ok"]
    assert grbl(wait_s=0.398) == []
    # The firmware said FS:295, the speed of a step segment that it had prepared ahead.
    assert grbl("?") == ["<Run|MPos:-0.784,-0.392,0.000|FS:266,0>"]
    assert grbl("G4 P0\n", wait_s=2) == []
    assert grbl(wait_s=1) == ["ok"]
    assert grbl("G0 X-10.003\nG4 P0\n", wait_s=1) == ["ok", "ok"]
    assert grbl("?") == ["<Idle|MPos:-10.004,-5.000,0.000|FS:0,0>"]
    assert grbl("G1 X-50 F300\n", wait_s=0.5) + grbl("\x18") == ["ok", "ALARM:3", *LOCKED]
    assert grbl("G0 X-1\n") == ["error:9"]
    assert grbl("$X\n") == UNLOCKED
    assert grbl("$22=1\n$20=1\n") == ["ok", "ok"]
    assert grbl("$J=G90 X5 F300\n") == ["error:15"]
    assert grbl("G0 X5\n") + grbl("?") == ["ALARM:2", "[MSG:Reset to continue]"]
    assert grbl("\x18") == ["ok", *LOCKED]
    assert grbl("$X\nG1 X-50 F300\nG4 P0\n", wait_s=1.6385) == [*UNLOCKED, "ok"]
    assert grbl("\x18") == ["ok", "ALARM:3", *LOCKED]
    assert grbl(wait_s=5) + grbl("?") == [
        "<Alarm|MPos:-18.176,-5.000,0.000|FS:0,0|WCO:0.000,0.000,0.000>"
    ]


@pytest.fixture
def grbl():
    terminal = Terminal({})
    assert terminal() == BANNER
    return terminal


def state(grbl):
    return grbl("?")[0][1:].split("|")[0]


def test_it_is_still_idle_just_after_the_ok(grbl):
    assert grbl("G1 X-10 F300\n") == ["ok"]
    assert state(grbl) == "Idle"
    grbl(wait_s=0.1)
    assert state(grbl) == "Run"


def test_a_hold_brakes_and_a_reset_then_keeps_the_position(grbl):
    grbl("G1 X-50 F300\n", wait_s=2.002)
    grbl("!")
    assert state(grbl) == "Hold:1"
    grbl(wait_s=0.6)
    assert state(grbl) == "Hold:0"
    assert grbl("\x18", wait_s=20) == BANNER
    assert grbl("?")[0].startswith("<Idle|MPos:-10.000,")  # 2 s at 5 mm/s, ramps cancelling


def test_a_held_move_resumes(grbl):
    grbl("G1 X-50 F300\n", wait_s=2)
    grbl("!", wait_s=1)
    grbl("~", wait_s=20)
    assert grbl("?")[0].startswith("<Idle|MPos:-50.000,")


def test_moves_on_one_line_blend(grbl):
    grbl("G1 X-10 F300\n", wait_s=1.9)
    assert grbl("G1 X-20\nG4 P0\n", wait_s=2.59) == ["ok"]
    assert grbl(wait_s=0.02) == ["ok"]  # 20 mm at 5 mm/s, and one ramp of 0.5 s


def test_the_planner_fills_and_then_the_receive_buffer_overflows(grbl):
    zigzag = "".join(f"G0X{-(n % 2) - 1}\n" for n in range(60))
    assert len(grbl(zigzag)) == 15
    assert 15 < len(grbl(wait_s=600)) < 30


def test_grblhal_repeats_an_error_and_can_be_idle_unhomed():
    hal = Terminal({22: 1}, cold=True, firmware=VirtualGrblHal)
    assert hal(wait_s=2) == ["", "GrblHAL 1.1f ['$' or '$HELP' for help]"]
    assert state(hal) == "Idle"
    assert hal("$#\r") + hal("\n") == ["[HOME:0.000,0.000,0.000:0]", "ok"]
    assert hal("G1 X-1\nG21\n\nG21\r\n") == ["error:22", "error:22", "ok", "ok"]


def test_an_arduino_is_deaf_while_it_boots_and_then_locked():
    grbl = Terminal({22: 1}, cold=True)
    assert grbl("$X\n?", wait_s=2) == LOCKED
    assert grbl("$H\n?") == []
    assert grbl(wait_s=60) == ["ok"]
    assert grbl("?")[0].startswith("<Idle|MPos:-1.000,-1.000,")
