"""One owner at a time for a bench or a folder, among processes.

The operating system holds each lock, and lets go of it however its process ends. The files that a
killed process leaves behind therefore block nobody.
"""

import hashlib
import os
import shlex
import socket
import sys
import tempfile
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from datetime import datetime
from pathlib import Path

import filelock

from fas import InputError
from fasio.files import make_folder, read_text, write_text


class InUseError(InputError):
    """Something that can have only one owner has one already. The message names that owner."""


@contextmanager
def locked(lock_file: Path, what: str) -> Iterator[None]:
    """Own something until the block ends, or raise `InUseError` at once.

    A second owner in the same process is refused too. Any thread may end the block.

    Args:
        lock_file: The file that all would-be owners agree on. It exists only while it is held.
        what: The thing owned, as the subject of a sentence: "The folder runs/a".
    """
    owner_file = lock_file.with_name(f"{lock_file.name}.owner")
    # Other accounts must be able to take over the file that a killed process left.
    lock = filelock.FileLock(lock_file, mode=0o666, thread_local=False)
    try:
        lock.acquire(blocking=False)
    except filelock.Timeout:
        raise InUseError(
            f"{what} is in use by {_read_owner(owner_file)}. Wait for that to end, or stop it."
        ) from None
    except OSError as error:
        raise InputError(f"{what} cannot be locked at {lock_file}: {error.strerror}.") from None
    with ExitStack() as cleanup:
        cleanup.callback(lock.release)
        cleanup.callback(_remove, lock_file)  # while held, so that it is never the next owner's
        cleanup.callback(_remove, owner_file)
        write_text(owner_file, _this_process())
        yield


def machine_lock_file(name: str) -> Path:
    """The lock file for something that has no folder of its own, such as an instrument's address.

    Processes agree on it if they share a temporary folder, as all accounts on Linux usually do.
    """
    folder = Path(tempfile.gettempdir(), "faslab-locks")
    make_folder(folder)
    with suppress(OSError):  # only the account that made the folder can open it to the others
        folder.chmod(0o777)
    return folder / f"{hashlib.sha256(os.fsencode(name)).hexdigest()[:32]}.lock"


def _this_process() -> str:
    program, *arguments = sys.argv or [""]
    command = shlex.join([Path(program).name or "python", *arguments])
    since = datetime.now().astimezone().isoformat(sep=" ", timespec="seconds")
    text = f"process {os.getpid()} on {socket.gethostname()} (`{command}`) since {since}"
    return text.encode(errors="replace").decode()  # a file's name need not be Unicode


def _read_owner(owner_file: Path) -> str:
    try:
        return read_text(owner_file)
    except InputError:  # the owner is just arriving or leaving
        return "another process"


def _remove(path: Path) -> None:
    with suppress(OSError):  # Windows removes no open file
        path.unlink()
