"""What the commands print: results on standard output, all else on standard error."""

import functools
import sys
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import typer
from rich import box, progress
from rich.console import Console
from rich.table import Table

BAD_INPUT = 2
INSTRUMENT_FAULT = 3
INTERRUPTED = 130

_UNWRAPPED_COLUMNS = 1000


def reporting_errors(command: Callable[..., None]) -> Callable[..., None]:
    """Make a command end in a sentence and an exit status, not a traceback."""

    @functools.wraps(command)
    def reporting(*args: Any, **kwargs: Any) -> None:
        from faslab.errors import InputError, InstrumentError

        try:
            command(*args, **kwargs)
        except (InputError, InstrumentError) as error:
            note(f"Error: {error}")
            raise typer.Exit(
                BAD_INPUT if isinstance(error, InputError) else INSTRUMENT_FAULT
            ) from None
        except KeyboardInterrupt:
            note("Interrupted.")
            raise typer.Exit(INTERRUPTED) from None

    return reporting


def note(text: str) -> None:
    """A line on standard error."""
    typer.echo(text, err=True)


def print_json(document: dict[str, Any]) -> None:
    """The command's one JSON document."""
    from faslab.results.documents import to_json

    typer.echo(to_json(document))


def print_table(rows: Iterable[Sequence[str]], header: Sequence[str] = ()) -> None:
    """Columns under a header, or else labels and their values. All of it is plain text."""
    table = Table(
        box=box.SIMPLE_HEAD if header else None,
        show_header=bool(header),
        pad_edge=False,
        show_edge=False,
    )
    for title in header:
        table.add_column(title, justify="right", overflow="fold")
    for row in rows:
        table.add_row(*row)
    width = None if sys.stdout.isatty() else _UNWRAPPED_COLUMNS  # a log keeps one line a row
    Console(width=width, markup=False, highlight=False, emoji=False).print(table)


@contextmanager
def progress_bar(label: str) -> Iterator[Callable[[int, int], None]]:
    """A callback that draws a bar while standard error is a terminal."""
    console = Console(stderr=True)
    columns = (*progress.Progress.get_default_columns(), progress.MofNCompleteColumn())
    with progress.Progress(
        *columns, console=console, transient=True, disable=not console.is_terminal
    ) as bar:
        task = bar.add_task(label, total=None)
        yield lambda done, total: bar.update(task, completed=done, total=total)
