"""The public interface of whichever faslab is installed, as plain data."""

import ast
import dataclasses
import enum
import inspect
import pkgutil
import textwrap
from typing import get_args

from pydantic import BaseModel
from typer.main import get_command

import faslab
from faslab.cli import app

PACKAGES = ["faslab", "fas", "hil", "emulator", "calib", "faslab.cli"]
# What the manual names outside any `__all__`, and what those names take and give.
SUBMODULE_NAMES = [
    f"hil.instruments:{name}"
    for name in (
        "Operator",
        "RfBench",
        "Stage",
        "StageStatus",
        "Sweep",
        "Switch",
        "Terminal",
        "Vna",
    )
]


def public_names():
    listed = [f"{p}:{name}" for p in PACKAGES for name in pkgutil.resolve_name(p).__all__]
    return listed + SUBMODULE_NAMES


def members(name):
    """The `parameters` of a name, under "()", and those of each of its public attributes."""
    thing = pkgutil.resolve_name(name)
    found = {"()": parameters(thing)}
    if inspect.isclass(thing):
        found |= {key: parameters(getattr(thing, key, None)) for key in attributes(thing)}
    return found


def parameters(thing):
    """Their names in order, with "*" before those that need their name and "=" after a default."""
    if inspect.isclass(thing):
        if issubclass(thing, BaseException | BaseModel | enum.Enum) or is_protocol(thing):
            return None
    elif not (inspect.isfunction(thing) or inspect.ismethod(thing)):
        return None
    return " ".join(
        "*" * (p.kind == p.KEYWORD_ONLY) + p.name + "=" * (p.default is not p.empty)
        for p in inspect.signature(thing).parameters.values()
        if p.kind not in (p.VAR_POSITIONAL, p.VAR_KEYWORD)
    )


def is_protocol(cls):
    return getattr(cls, "_is_protocol", False)


def attributes(cls):
    """The public ones that faslab gives a class or its instances."""
    names = set()
    for base in cls.__mro__:
        if base.__module__.partition(".")[0] in PACKAGES:
            names |= {*vars(base), *inspect.get_annotations(base)}
            if not dataclasses.is_dataclass(base):
                names |= set(assigned_to_self(base))
    return sorted(name for name in names if not name.startswith(("_", "model_")))


def assigned_to_self(cls):
    for node in ast.walk(ast.parse(textwrap.dedent(inspect.getsource(cls)))):
        match node:
            case ast.Attribute(value=ast.Name(id="self"), ctx=ast.Store()):
                yield node.attr


def command_line(command=None, name="faslab"):
    """Each command's flags and, in order, its arguments, with "=" after those that are optional."""
    command = command or get_command(app)
    words = [word + "=" * (not p.required) for p in command.params for word in p.opts]
    found = {name: " ".join(words)}
    for word, subcommand in getattr(command, "commands", {}).items():
        found |= command_line(subcommand, f"{name} {word}")
    return found


def setup_keys(annotation=faslab.Setup, prefix=""):
    """Every dotted key of a setup."""
    if inspect.isclass(annotation) and issubclass(annotation, BaseModel):
        for name, field in annotation.model_fields.items():
            key = prefix + (field.alias or name)
            yield key
            yield from setup_keys(field.annotation, f"{key}.")
    for argument in get_args(annotation):
        yield from setup_keys(argument, prefix)


def json_keys(value, prefix=""):
    """Every dotted key of a document, in any entry of its lists."""
    if isinstance(value, list):
        return set().union(*(json_keys(item, prefix) for item in value))
    if isinstance(value, dict):
        inner = (json_keys(item, f"{prefix}{key}.") for key, item in value.items())
        return {prefix + key for key in value}.union(*inner)
    return set()
