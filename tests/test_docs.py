"""The manual is true: its examples run, its links lead somewhere, and it leaves nothing out."""

import importlib
import re
import shlex
import subprocess
import sys
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import get_args

import pytest
from pydantic import BaseModel
from typer.main import get_command

import faslab
from faslab.cli import app
from tests.calib.benches import SMALL

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
MANUAL = "\n".join(page.read_text(encoding="utf-8") for page in PAGES)

each_page = pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)


def quickened(arguments):
    return [
        "2" if before == "--trials" else word
        for before, word in zip(["", *arguments], arguments, strict=False)
    ]


@contextmanager
def in_background(arguments):
    """A server, once it is ready."""
    command = sys.executable, "-m", "faslab", *arguments, "--json"
    with subprocess.Popen(command, stdout=subprocess.PIPE) as server:
        try:
            assert server.stdout.readline()
            yield
        finally:
            server.terminate()


@each_page
def test_the_examples_run(page, cli, setup_file, monkeypatch):
    """Blocks marked `sh` and `python` run in order, in a folder that holds only setup.toml.

    A `toml` block that begins with a file's name is saved under it.
    """
    monkeypatch.chdir(setup_file.parent)
    monkeypatch.setattr("faslab.api.demo._BENCH", SMALL)  # the whole demo has its own test
    blocks, names = re.findall(r"```(\w+)\n(.*?)```", page.read_text(encoding="utf-8"), re.S), {}
    with ExitStack() as servers:
        for language, code in blocks:
            if language == "python":
                exec(compile(code, page.name, "exec"), names)
            elif language == "toml" and (file := re.match(r"# (\w+\.toml)\n", code)):
                Path(file[1]).write_text(code, encoding="utf-8")
            elif language == "sh":
                for line in re.findall("^faslab (.*)", code.replace("\\\n", ""), re.M):
                    arguments = quickened(shlex.split(line, comments=True))
                    if arguments[-1] == "&":
                        servers.enter_context(in_background(arguments[:-1]))
                    else:
                        outcome = cli(*arguments)
                        assert outcome.status == 0, f"faslab {line}\n{outcome.stderr}"


@each_page
def test_the_links_lead_somewhere(page):
    for target, anchor in re.findall(
        r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text(encoding="utf-8")
    ):
        path = page.parent / target if target else page
        assert path.exists(), target
        if anchor:
            headings = re.findall("^#+ (.*)", path.read_text(encoding="utf-8").lower(), re.M)
            assert anchor in [re.sub(r"[^\w -]", "", h).replace(" ", "-") for h in headings]


def test_the_readme_lists_every_page():
    readme = PAGES[0].read_text(encoding="utf-8")
    pages = [page.name for page in PAGES[1:] if page.name != "index.md"]
    assert [name for name in pages if f"(docs/{name})" not in readme] == []


def setup_keys(annotation):
    if isinstance(annotation, type) and issubclass(annotation, BaseModel):
        for name, field in annotation.model_fields.items():
            yield field.alias or name
            yield from setup_keys(field.annotation)
    for argument in get_args(annotation):
        yield from setup_keys(argument)


def test_every_setup_key_is_documented():
    code = " ".join(re.findall(r"```.*?```|`[^`]+`", MANUAL, re.S))
    assert set(setup_keys(faslab.Setup)) - set(re.findall(r"\w+", code)) == set()


def options(command):
    for parameter in command.params:
        yield from (option for option in parameter.opts if option.startswith("--"))
    for subcommand in getattr(command, "commands", {}).values():
        yield from options(subcommand)


def test_every_option_is_documented():
    assert set(options(get_command(app))) - set(re.findall(r"--[\w-]+", MANUAL)) == set()


@pytest.mark.parametrize("package", ["faslab", "fas", "hil", "emulator", "calib"])
def test_every_public_name_loads_and_is_documented(package):
    module = importlib.import_module(package)
    assert all(getattr(module, name) is not None for name in module.__all__)
    assert [name for name in module.__all__ if not re.search(rf"[`.]{name}\b", MANUAL)] == []
