"""Every ending that a process can catch stops the stages first."""

import ctypes
import signal
import subprocess
import sys
from types import SimpleNamespace

import pytest

from hil.interrupts import stopping_before_exit, uninterrupted

ENDINGS = ["SIGINT", "SIGTERM", "SIGQUIT", "SIGHUP", "SIGBREAK", "SIGUSR1", "SIGXCPU"]


@pytest.fixture
def handled_by():
    before = {}

    def install(name, handler):
        if not hasattr(signal, name):
            pytest.skip(f"this system has no {name}")
        number = getattr(signal, name)
        before[number] = signal.signal(number, handler)
        return number

    yield install
    for number, handler in before.items():
        signal.signal(number, handler)


@pytest.mark.parametrize("name", ENDINGS)
def test_a_signal_stops_every_open_bench_before_anything_unwinds(handled_by, name):
    number, stopped = handled_by(name, signal.SIG_DFL), []
    with (
        stopping_before_exit(lambda: stopped.append("first")),
        stopping_before_exit(lambda: stopped.append("second")),
    ):
        with uninterrupted():
            signal.raise_signal(number)
        assert not stopped
        with pytest.raises(KeyboardInterrupt):
            signal.raise_signal(number)
        assert stopped == ["first", "second"]
    assert signal.getsignal(number) == signal.SIG_DFL


def test_nohup_and_a_programs_own_handler_are_left_alone(handled_by):
    heard = []
    numbers = (
        handled_by("SIGHUP", signal.SIG_IGN),
        handled_by("SIGUSR1", lambda *_: heard.append(1)),
    )
    with stopping_before_exit(lambda: heard.append("stop")):
        for number in numbers:
            signal.raise_signal(number)
    assert heard == [1]


def test_an_exit_that_leaves_a_daemon_thread_behind_stops_its_stages():
    program = """
import threading
from hil.interrupts import stopping_before_exit
inside = threading.Event()
def work():
    with stopping_before_exit(lambda: print("stopped")):
        inside.set()
        threading.Event().wait()
threading.Thread(target=work, daemon=True).start()
inside.wait()
"""
    assert subprocess.check_output([sys.executable, "-c", program], text=True) == "stopped\n"


def test_a_windows_console_event_stops_the_stages_and_is_passed_on(monkeypatch):
    handlers, stopped = [], []

    def set_handler(handler, add):
        (handlers.append if add else handlers.remove)(handler)

    windll = SimpleNamespace(kernel32=SimpleNamespace(SetConsoleCtrlHandler=set_handler))
    monkeypatch.setattr("hil.interrupts.sys", SimpleNamespace(platform="win32"))
    monkeypatch.setattr(ctypes, "windll", windll, raising=False)
    monkeypatch.setattr(ctypes, "WINFUNCTYPE", ctypes.CFUNCTYPE, raising=False)
    close_event = 2
    with stopping_before_exit(lambda: stopped.append(True)):
        assert [handler(close_event) for handler in handlers] == [0]
    assert (stopped, handlers) == ([True], [])
