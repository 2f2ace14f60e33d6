"""What the commands that read recordings share."""

import re
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Annotated

import typer

from faslab.cli.console import note
from faslab.cli.options import read_quantity

SampleRate = Annotated[
    str | None, typer.Option(metavar="RATE", help='For files that lack it, such as "2.4 MHz".')
]
Band = Annotated[
    str | None,
    typer.Option(
        metavar="LOW..HIGH",
        help='The part of the spectrum to use: frequencies, offsets ("-50..50 kHz") or a width.',
    ),
]


def read_rate_hz(text: str) -> float:
    """A frequency, which may be written in samples a second."""
    in_hertz = re.sub(r"(?i)s(a?/s|ps)\s*$", "Hz", text)
    return read_quantity("--sample-rate", in_hertz, "frequency")


def read_band_hz(text: str) -> tuple[float, float]:
    """Two edges, of which the first may share the second's unit; or a width round the centre."""
    between = r"\.\.|:|;|\bto\b|,(?!\d)|(?<=[zZ]),|(?<=[\dzZ])(?:\s*[-–](?!\s*-)|\s+(?=[-+\d]))"
    *low, high = (edge.strip() for edge in re.split(between, text.strip(), maxsplit=1))
    high_hz = read_quantity("--band", high, "frequency")
    if not low:
        return -high_hz / 2, high_hz / 2
    unit = "" if low[0][-1:].isalpha() else re.sub(r".*[\d\s]", "", high)
    return read_quantity("--band", f"{low[0]} {unit}".strip(), "frequency"), high_hz


@contextmanager
def noting_cautions() -> Iterator[list[str]]:
    """Print the warnings about recordings at the end, even after an error, and list them."""
    from faslab.recordings.warnings import RecordingWarning

    cautions: list[str] = []
    try:
        with warnings.catch_warnings(action="always", category=RecordingWarning):
            warnings.showwarning = lambda message, *_, **__: cautions.append(str(message))
            yield cautions
    finally:
        for text in cautions:
            note(f"Warning: {text}")
