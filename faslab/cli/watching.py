"""`--watch`: a command's live page, from its address to its last picture."""

import logging
import sys
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, suppress
from typing import TYPE_CHECKING, Annotated, TypeVarTuple

import typer

import faslab
from faslab.cli.console import note

if TYPE_CHECKING:
    from faslab.watch.board import Board
    from faslab.watch.server import PageServer

Watch = Annotated[
    bool, typer.Option("--watch", help="Show the bench on a live page, for this computer only.")
]
WatchPort = Annotated[
    int | None,
    typer.Option(min=1, max=65535, metavar="N", help="The same, on this port and not on any."),
]

_Arguments = TypeVarTuple("_Arguments")
_LAST_PICTURE_S = 1.5


@contextmanager
def watching(
    wanted: bool,
    port: int | None,
    command: str,
    counted: str,
    setup: "faslab.Setup | None",
    warnings: Iterable[str] = (),
) -> "Iterator[Board]":
    """A board for the command to write on. It is served only if that is wanted."""
    from faslab.watch.board import Board

    board = Board(f"faslab {command}" + (f": {setup.path.name}" if setup else ""), counted, setup)
    if not (wanted or port):
        yield board
        return
    from faslab.setup.loading import calibration_caution
    from faslab.watch.server import serving
    from hil.observer import observed_by

    cautions = (setup.array.caution, calibration_caution(setup)) if setup else ()
    board.warn(*warnings, *filter(None, cautions))
    with serving(board, port or 0) as server:
        note(f"Watch at {server.url}")
        try:
            with observed_by(board), _logging_to(board):
                yield board
            board.status = "finished"
        except BaseException as error:
            board.message = "Interrupted." if isinstance(error, KeyboardInterrupt) else str(error)
            board.status = "stopped"
            raise
        finally:
            _show_the_end(server, board)


def both(
    first: Callable[[*_Arguments], object] | None, second: Callable[[*_Arguments], object]
) -> Callable[[*_Arguments], None]:
    """A callback that calls these in turn."""

    def call(*args: *_Arguments) -> None:
        if first is not None:
            first(*args)
        second(*args)

    return call


def _show_the_end(server: "PageServer", board: "Board") -> None:
    """The bench is closed by now. An emulated one may well be done before a browser is open."""
    with suppress(KeyboardInterrupt):
        if server.was_asked:
            server.end_was_seen.wait(_LAST_PICTURE_S)
        elif board.status == "finished" and not board.is_live and sys.stderr.isatty():
            note(f"Done. Open {server.url} to see it, or press Ctrl-C.")
            while not server.end_was_seen.wait(0.2):  # on Windows one long wait is deaf to Ctrl-C
                pass


@contextmanager
def _logging_to(board: "Board") -> Iterator[None]:
    """Put the drivers' warnings on the board, as well as wherever they went before."""
    root = logging.getLogger()

    class Handler(logging.Handler):
        def emit(self, record: logging.LogRecord) -> None:
            board.warn(record.getMessage().removeprefix("Warning: "))
            if root.handlers == [self] and logging.lastResort:
                logging.lastResort.handle(record)

    handler = Handler(logging.WARNING)
    root.addHandler(handler)
    try:
        yield
    finally:
        root.removeHandler(handler)
