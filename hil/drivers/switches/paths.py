"""Which settings of a switch lead to which antenna."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple, Self

from fas import InputError
from hil.instruments import Terminal


class PathSyntax(NamedTuple):
    """How one family of switches writes a setting.

    Attributes:
        pattern: What every setting must match, so that a setup cannot send other commands.
        template: A plain matrix's setting, in `arm` and `channel`, which both count from 1.
        example: For messages.
    """

    pattern: re.Pattern[str]
    template: str
    example: str


SCPI_SYNTAX = PathSyntax(re.compile(r"[0-9]{1,6}"), "{arm}{channel:03}", "1101")
MINI_CIRCUITS_SYNTAX = PathSyntax(
    re.compile(
        r"(?P<switch>SP[0-9D]{1,2}T(?::[0-9A-H]{1,2}|(?P<rc_letter>[A-H]))?:STATE|PATH:A[0-9])"
        r":N?(?P<state>[0-9]{1,3})"
        r"|SET(?P<letter>[A-H])=(?P<bit>[01])"
        r"|SETP=(?P<byte>[0-9]{1,3})"
    ),
    "PATH:A{arm}:N{channel}",
    '"PATH:A1:N3", "SP4T:1:STATE:3", "SP4TA:STATE:3" or "SETA=1"',
)


@dataclass(frozen=True)
class PathTable:
    """For each of the VNA's two ports, the settings that join it to each antenna."""

    arms: tuple[Mapping[Terminal, Sequence[str]], ...]

    @classmethod
    def matrix(cls, terminals: Sequence[Terminal], template: str) -> Self:
        """One setting a path, from a template as in `PathSyntax`."""
        numbered = list(enumerate(terminals, start=1))
        return cls(
            tuple(
                {terminal: [template.format(arm=arm, channel=k)] for k, terminal in numbered}
                for arm in (1, 2)
            )
        )

    @property
    def every_setting(self) -> list[str]:
        """Every setting that some path uses."""
        return sorted({setting for arm in self.arms for path in arm.values() for setting in path})

    def settings(self, first: Terminal, second: Terminal) -> list[str]:
        """The settings that put `first` on VNA port 1 and `second` on port 2."""
        if first == second:
            raise InputError(f"The switch cannot put {first} on both ports of the VNA.")
        for number, (arm, terminal) in enumerate(zip(self.arms, (first, second), strict=True), 1):
            if terminal not in arm:
                raise InputError(f'instruments.switch.vna_port_{number} has no "{terminal}".')
        return [*self.arms[0][first], *self.arms[1][second]]
