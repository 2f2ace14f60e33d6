"""Every public name, argument, flag and JSON key of release 0.1 still works."""

import json
from contextlib import chdir
from pathlib import Path

import pytest

from tests.calib.benches import SMALL
from tests.compatibility import interface
from tests.compatibility.commands import COMMANDS, SERVED_COMMANDS, SETUP, serving

RELEASED = json.loads((Path(__file__).parent / "release-0.1" / "interface.json").read_text())


def broken_calls(released, today):
    """The parameters over which a call that suited the release would now fail or go astray."""
    released, today = released.split(), today.split()
    place_today = {word.strip("*="): place for place, word in enumerate(today)}
    broken = []
    for place, word in enumerate(released):
        now = place_today.pop(word.strip("*="), None)
        if (
            now is None
            or (word.endswith("=") and not today[now].endswith("="))
            or (not word.startswith("*") and (now != place or today[now].startswith("*")))
        ):
            broken.append(word)
    return broken + [today[new] for new in place_today.values() if not today[new].endswith("=")]


@pytest.mark.parametrize(
    ("today", "broken"),
    [
        ("a b= *c=", []),
        ("a= b= d= c=", []),
        ("a *c=", ["b="]),
        ("a b *c=", ["b="]),
        ("a d= b= *c=", ["b="]),
        ("a *b= *c=", ["b="]),
        ("a b= *c= *d", ["*d"]),
    ],
)
def test_what_counts_as_breaking_a_call(today, broken):
    assert broken_calls("a b= *c=", today) == broken


def test_every_name_is_still_listed():
    assert set(RELEASED["python"]) - set(interface.public_names()) == set()


@pytest.mark.parametrize("name", RELEASED["python"])
def test_a_name_keeps_its_attributes_and_arguments(name):
    released, today = RELEASED["python"][name], interface.members(name)
    assert set(released) - set(today) == set()
    calls = {key: broken_calls(was, today[key] or "") for key, was in released.items() if was}
    assert {key: broken for key, broken in calls.items() if broken} == {}


@pytest.mark.parametrize("command", RELEASED["command_line"])
def test_a_command_keeps_its_arguments_and_flags(command):
    def as_parameters(words):
        """A flag is given by its name, so its place does not matter."""
        ordered = sorted(words.split(), key=lambda word: word.startswith("-"))
        return " ".join(f"*{word}" if word.startswith("-") else word for word in ordered)

    released, today = RELEASED["command_line"][command], interface.command_line()[command]
    assert broken_calls(as_parameters(released), as_parameters(today)) == []


def test_a_setup_keeps_its_keys():
    assert set(RELEASED["setup_keys"].split()) - set(interface.setup_keys()) == set()


@pytest.fixture(scope="module")
def documents(cli, tmp_path_factory):
    def outputs(commands):
        return {name: cli(*command.split(), "--json").json for name, command in commands.items()}

    with chdir(tmp_path_factory.mktemp("commands")), pytest.MonkeyPatch.context() as patch:
        # Pictures take most of the time, and are no part of any document.
        patch.setattr("matplotlib.figure.Figure.savefig", lambda *args, **options: None)
        patch.setattr("faslab.reports.studies.saving._saved", lambda plot, folder: plot)
        patch.setattr("faslab.api.demo._BENCH", SMALL)
        Path("setup.toml").write_text(SETUP, encoding="utf-8")
        with serving() as served:
            return outputs(COMMANDS | SERVED_COMMANDS) | {"serve": served}


def test_every_command_keeps_its_json_keys(documents):
    missing = {
        name: set(keys.split(",")) - interface.json_keys(documents[name])
        for name, keys in RELEASED["json_keys"].items()
    }
    assert {name: keys for name, keys in missing.items() if keys} == {}
