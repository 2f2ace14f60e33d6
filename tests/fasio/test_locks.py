import os
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, suppress

import pytest

from fasio.locks import InUseError, locked, machine_lock_file

HOLDER = """
import pathlib, sys
from fasio.locks import locked
with locked(pathlib.Path(sys.argv[1]), "It"):
    print("held", flush=True)
    sys.stdin.read()
"""


def test_the_holder_is_named_and_killing_it_frees_the_lock(tmp_path):
    lock_file = tmp_path / "bench.lock"
    command = [sys.executable, "-c", HOLDER, str(lock_file), "--its-flag"]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as holder:
        assert holder.stdout.readline().strip() == b"held"
        named = rf"The bench is in use by process {holder.pid} .*--its-flag`\) since \d{{4}}-"
        with pytest.raises(InUseError, match=named), locked(lock_file, "The bench"):
            pass
        holder.kill()
    with (
        locked(lock_file, "The bench"),
        pytest.raises(InUseError, match=f"process {os.getpid()} "),
        locked(lock_file, "The bench"),
    ):
        pass


def test_another_thread_may_let_go_and_nothing_is_left(tmp_path):
    with ExitStack() as held, ThreadPoolExecutor(1) as other:
        held.enter_context(locked(tmp_path / "lock", "It"))
        other.submit(held.close).result()
    with locked(tmp_path / "lock", "It"):
        pass
    assert not list(tmp_path.iterdir())


def test_rivals_never_hold_it_together(tmp_path):
    def contend(_):
        turns = 0
        for _ in range(100):
            with suppress(InUseError), locked(tmp_path / "lock", "It"):
                (tmp_path / "inside").mkdir()  # fails if a rival is in here too
                (tmp_path / "inside").rmdir()
                turns += 1
        return turns

    with ThreadPoolExecutor(4) as rivals:
        assert sum(rivals.map(contend, range(4))) > 0


def test_each_name_has_its_own_lock_file():
    assert machine_lock_file("/dev/a") == machine_lock_file("/dev/a") != machine_lock_file("/dev/b")
