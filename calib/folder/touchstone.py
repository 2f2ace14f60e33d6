"""Touchstone files, through scikit-rf's text reader: `skrf.Network(path)` would try pickle."""

import io
import re
import warnings
from pathlib import Path
from typing import Any, Protocol, runtime_checkable

import numpy as np

from calib.folder.s_parameters import Sweep
from fas import InputError, limits
from fas.arrays import Complex, Real
from fasio.files import read_text

_OPTIONS = (("ghz", "hz", "khz", "mhz"), ("s", "y", "z", "g", "h"), ("ma", "db", "ri"))
_OPTION_LINE = re.compile(r"^[ \t]*#([^!\n]*)", re.MULTILINE)
_INFORMATION = re.compile(r"\[begin information\].*?(\[end information\]|\Z)", re.I | re.DOTALL)
_DATA_LINE = re.compile(r"^[ \t]*[-+.0-9][^!\n]*", re.MULTILINE)
_TWO_PORT_ROW = 9  # numbers


@runtime_checkable
class Network(Protocol):
    """What is read of a `skrf.Network`, which is slow to import."""

    f: Real
    s: Complex
    z0: Complex
    s_def: str
    name: str | None


def sweep_of(source: Path | Network, ports: int | None = None) -> Sweep:
    """The sweep in a file or in a scikit-rf network, with the same checks for both."""
    if isinstance(source, Path):
        return read_touchstone(source, ports)
    name = f"the network {source.name}" if source.name else "the network"
    try:
        if not len(source.f):
            raise InputError("it holds no frequency points.")
        _require_ports(source.s.shape[-1], ports)
        if any(mode != "S" for mode in getattr(source, "port_modes", ())):
            raise InputError("it holds mixed-mode parameters. Give single-ended ones.")
        return Sweep.of_readings(source.f, source.s, source.z0, source.s_def, name)
    except InputError as error:
        raise InputError(f"{name}: {error}") from None


def read_s_matrix(path: Path, frequency_hz: float, ports: int | None = None) -> Complex:
    """An antenna array's S-matrix (N, N) at one frequency, referred to 50 Ω. See `Sweep.at`."""
    return read_touchstone(path, ports).at(frequency_hz)


def read_touchstone(path: Path, ports: int | None = None) -> Sweep:
    """The sweep in a file of version 1 or 2, which must have `ports` ports if that is given."""
    text = read_text(path)
    try:
        stated = _stated_ports(text, path.suffix)
        _require_ports(stated, ports)
        with np.errstate(all="ignore"), warnings.catch_warnings(action="ignore"):
            return _parse(text, stated, str(path))
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def _require_ports(stated: int, wanted: int | None) -> None:
    if wanted is not None and stated != wanted:
        raise InputError(f"it has {stated} ports, but the array it is given for has {wanted}.")


def _stated_ports(text: str, suffix: str) -> int:
    stated = re.search(r"^[ \t]*\[number of ports\]\s*([0-9]{1,9})", text, re.I | re.MULTILINE)
    stated = stated or re.fullmatch(r"\.[syz]([0-9]{1,9})p", suffix, re.I)
    if stated is None or int(stated[1]) == 0:
        raise InputError(
            "the number of ports is not stated. A Touchstone file is named like array.s16p, or "
            "has a [Number of Ports] line."
        )
    limits.require_at_most(limits.PORTS, int(stated[1]), "ports")
    return int(stated[1])


def _parse(text: str, ports: int, name: str) -> Sweep:
    from skrf.io.touchstone import Touchstone

    text, parameter = _regularised(text)
    _require_whole_last_number(text)
    try:
        stream = io.StringIO(_with_rising_rows(text) if ports == 2 else text)
        stream.name = f"sweep.s{ports}p"
        file = Touchstone(stream)
        matrices = _scattering(file, parameter)
    except (ValueError, IndexError, TypeError, KeyError, OverflowError) as error:
        raise InputError(_diagnosis(error, ports)) from None
    if len(file.f) == 0:
        raise InputError("it holds no frequency points.")
    if file.frequency_nb not in (None, len(file.f)):
        raise InputError(
            f"it announces {file.frequency_nb} frequencies and holds {len(file.f)}, so it is cut "
            "short or was edited. Export it again."
        )
    whole = file.s_flat.shape[1] in (ports**2, ports * (ports + 1) // 2)
    if not whole or file.z0.shape != (len(file.f), ports) or _has_stray_noise_rows(file):
        raise InputError(_diagnosis(None, ports))
    if any(mode != "S" for mode in file.port_modes):
        raise InputError("it holds mixed-mode parameters. Export single-ended ones.")
    return Sweep.of_readings(file.f, matrices, file.z0, file.s_def or "power", name)


def _regularised(text: str) -> tuple[str, str]:
    """The text in the one form that scikit-rf reads rightly, and the parameter that it holds.

    The options may come in any order, and the reader takes them by position. It also scales
    version 1 admittances the wrong way, so it is told that all data are S-parameters.
    """
    option_line = _OPTION_LINE.search(text)
    if option_line is None:
        raise InputError("it has no option line, such as '# GHz S RI R 50', to give its units.")
    words = option_line[1].lower().replace(",", ".").split()
    unit, parameter, form = (next((w for w in words if w in kind), kind[0]) for kind in _OPTIONS)
    if parameter in "gh":
        raise InputError(f"it holds {parameter.upper()}-parameters. Export S-parameters.")
    ohms = " ".join(w for w in words if w not in (unit, parameter, form, "r", "ohm", "ohms"))
    text = _OPTION_LINE.sub(lambda _: f"# {unit} s {form} r {ohms or 50}", text, count=1)
    if "." not in "".join(_DATA_LINE.findall(text)):  # written under a locale with decimal commas
        text = re.sub(r"(?<=[0-9]),(?=[0-9])", ".", text)
    if re.search(r"\[matrix format\]\s*(lower|upper)", text, re.I):
        text = re.sub(r"(?i)\[two-port data order\].*", "", text)  # a triangle has no order
        text = re.sub(r"(?i)(?=\[matrix format\])", "[Two-Port Data Order] 12_21\n", text)
    return _INFORMATION.sub("", text), parameter


def _with_rising_rows(text: str) -> str:
    """A two-port's rows in order, since the reader takes any fall in frequency for noise data."""
    rows = [line for line in _DATA_LINE.findall(text) if len(line.split()) == _TWO_PORT_ROW]
    rising = iter(sorted(rows, key=lambda row: float(row.split()[0])))
    return _DATA_LINE.sub(
        lambda line: next(rising) if len(line[0].split()) == _TWO_PORT_ROW else line[0], text
    )


def _scattering(file: Any, parameter: str) -> Complex:
    from skrf.network import y2s, z2s

    if parameter == "s":
        return np.asarray(file.s)
    ohms = 1.0 if file.version.startswith("1") else file.z0  # version 1 is normalised already
    return np.asarray((z2s if parameter == "z" else y2s)(file.s, ohms))


def _has_stray_noise_rows(file: Any) -> bool:
    """A falling frequency starts a two-port's noise block, whose rows have five numbers."""
    return file.noise is not None and file.noise.shape[1] != 5


def _require_whole_last_number(text: str) -> None:
    """A file that is cut inside its last number still has the right count of them."""
    last_lines = _DATA_LINE.findall(text[-2000:])
    if not last_lines or not text.endswith(last_lines[-1].rstrip()):
        return
    *others, last = " ".join(last_lines[-2:]).split()
    digits = [len(number.partition(".")[2]) for number in others[-7:]]
    if len(last.partition(".")[2]) < min(digits, default=0) >= 4:
        raise InputError(f"it is cut short inside its last number, {last}. Export it again.")


def _diagnosis(error: Exception | None, ports: int) -> str:
    if stray := re.match(r"could not convert string to float: (.{1,40})", str(error)):
        return f"it has {stray[1]} where a number should be. Comments must start with '!'."
    return (
        f"its numbers do not make whole {ports} × {ports} matrices. It is cut short, or has "
        f"another number of ports than {ports}."
    )
