"""Another package adds a driver, and its virtual twin, with one file and one entry point."""

import sys

import numpy as np
import pytest

import faslab
from tests.served import SMALL, UV, running

MODULE = """
import serial

from emulator.virtual.wire import line_splitter
from faslab.setup.quantities import Duration
from faslab.setup.section import Section
from hil.drivers.registry import Driver
from hil.instruments import Terminal


class AcmeSwitch:
    def __init__(self, connection, dwell_s):
        self._port = serial.serial_for_url(connection.address, timeout=20)
        self._dwell_s = dwell_s
        self.close = self._port.close

    def describe(self):
        return {"identity": "Acme 1", "dwell": self._dwell_s}

    def connect(self, first, second):
        self._port.write("{} {} {} {}\\n".format(*first, *second).encode())
        if self._port.readline() != b"done\\n":
            raise TimeoutError


class VirtualAcme:
    def __init__(self, cabling):
        self._cabling = cabling

    def connect(self, send):
        def route(line):
            words = line.split()
            self._cabling.joined = [Terminal(words[n], int(words[n + 1])) for n in (0, 2)]
            send(b"done\\n")

        return line_splitter(route)


class Options(Section):
    dwell_s: Duration = 0.0


def twin(bench):
    return bench.on_serial(VirtualAcme(bench.cabling), bench.faults["switch"])


DRIVER = Driver(AcmeSwitch, options=Options, twin=twin, maker="acme")
GREEDY = Driver(AcmeSwitch, settings=("colour",))
"""
ENTRY_POINTS = """
[faslab.drivers.switch]
acme = acme_faslab:DRIVER
greedy = acme_faslab:GREEDY
bare = acme_faslab:AcmeSwitch
broken = acme_absent:DRIVER
"""
ACME = {"driver": "acme", "address": "absent"}


@pytest.fixture(autouse=True)
def _installed(tmp_path, monkeypatch):
    """What pip leaves of the package."""
    (tmp_path / "acme_faslab.py").write_text(MODULE)
    metadata = tmp_path / "acme_faslab-1.0.dist-info"
    metadata.mkdir()
    (metadata / "METADATA").write_text("Metadata-Version: 2.1\nName: acme-faslab\nVersion: 1.0\n")
    (metadata / "entry_points.txt").write_text(ENTRY_POINTS)
    monkeypatch.syspath_prepend(tmp_path)
    yield
    sys.modules.pop("acme_faslab", None)


def test_a_frame_runs_through_the_packages_driver_and_twin():
    switch = ACME | {"options": {"dwell": "5 ms"}}
    setup = faslab.example_setup(SMALL | {"instruments.switch": switch})
    with faslab.serve(setup, faslab.ServeSettings(speed_up=10)) as served, running(served):
        finding = faslab.check(served.setup).instruments[1]
        [trial] = faslab.run(served.setup).trials
    assert (finding.driver, finding.warnings) == ("acme", [])
    assert finding.details == {"identity": "Acme 1", "dwell": "0.005"}
    assert trial.frame.moved
    np.testing.assert_allclose(trial.frame.estimate.uv, [UV], atol=0.01)


def test_its_twin_can_be_asked_for_by_name_and_no_package_is_loaded_unasked():
    setup = faslab.example_setup(SMALL)
    with faslab.serve(setup):
        assert "acme_faslab" not in sys.modules
    with faslab.serve(setup, faslab.ServeSettings(switch="acme")) as served:
        assert served.setup.instruments.switch.driver == "acme"


@pytest.mark.parametrize(
    ("table", "words"),
    [
        ({"driver": "acne"}, "choose from scpi, minicircuits, manual, acme"),
        ({"options": {"dwell": "5 mm"}}, r"switch\.options\.dwell: .* not a unit of time"),
        ({"options": {"dwel": "5 ms"}}, "nearest known one is 'dwell'"),
        ({"driver": "greedy"}, "asks for the setting 'colour'"),
        ({"driver": "bare"}, "acme_faslab:AcmeSwitch, is not a Driver"),
        ({"driver": "broken"}, r"Cannot load the driver 'broken' .*ModuleNotFoundError"),
    ],
)
def test_a_mistake_of_the_setup_or_the_package_is_named(table, words):
    with pytest.raises(faslab.InputError, match=words):
        faslab.check(faslab.example_setup({"instruments.switch": ACME | table}))
