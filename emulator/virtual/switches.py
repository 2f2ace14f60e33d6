"""Virtual switch matrices. Channel k of either arm is the k-th antenna of the cabling."""

import re

import simpy

from emulator.cabling import Cabling
from emulator.virtual.scpi import Call, Process, ScpiDevice, ScpiError, refuse
from emulator.virtual.wire import Sink, line_splitter
from hil.instruments import Terminal

_RELAY_S = 0.002


class VirtualScpiSwitch(ScpiDevice):
    """Two RF multiplexers, in slots 1 and 2: closing a channel opens the last of its slot."""

    def __init__(self, cabling: Cabling) -> None:
        super().__init__(cabling.world.env, "Keysight Technologies,34980A,VIRTUAL,2.51")
        self._cabling = cabling
        self.on("ROUTe:CLOSe", self._close)
        self.on("ROUTe:CLOSe?", self._closed)
        self.on("ROUTe:OPEN[:ALL]", refuse)

    def _close(self, call: Call) -> None:
        self.operation = self.env.process(self._throw(self._paths(call)))

    def _throw(self, paths: list[tuple[int, Terminal]]) -> Process:
        yield self.env.timeout(_RELAY_S)
        for arm, terminal in paths:
            self._cabling.joined[arm] = terminal

    def _closed(self, call: Call) -> str:
        return ",".join(f"{self._cabling.joined[arm] == to:d}" for arm, to in self._paths(call))

    def _paths(self, call: Call) -> list[tuple[int, Terminal]]:
        listed = re.fullmatch(r"\(@([12][0-9]{3}(?:,[12][0-9]{3})*)\)", ",".join(call.arguments))
        channels = [divmod(int(word), 1000) for word in listed[1].split(",")] if listed else []
        terminals = self._cabling.terminals
        if not (channels and all(1 <= number <= len(terminals) for _, number in channels)):
            raise ScpiError(-222)
        return [(slot - 1, terminals[number - 1]) for slot, number in channels]


class VirtualMiniCircuits:
    """A 2 × N matrix. It greets with an empty line, and answers every command.

    Arm a goes to channel k by `:PATH:Aa:Nk`. It also takes a modular box's `:SPnT:a:STATE:k`, and
    an RC-series box's `SPnTA:STATE:k`, in which the arms are A and B.
    """

    _COMMAND = re.compile(
        r"(?::PATH:A([12])|:SP[0-9]+T:([12]):STATE|:?SP[0-9]+T([AB]):STATE)(?:\?|:N?([0-9]{1,3}))"
    )

    def __init__(self, cabling: Cabling) -> None:
        self._cabling = cabling
        self._env = cabling.world.env
        self._parser = simpy.Resource(self._env)
        self._facts = {"MN?": "MN=ZTVX-VIRTUAL", "SN?": "SN=00000000001", "FIRMWARE?": "A0"}

    def connect(self, send: Sink) -> Sink:
        """Accept a client, whose replies go to `send`; give the sink for its bytes."""
        send(b"\n")
        return line_splitter(lambda line: self._env.process(self._run(line.upper(), send)))

    def _run(self, line: str, send: Sink) -> Process:
        with self._parser.request() as turn:
            yield turn
            reply = self._facts.get(line.removeprefix(":"), "-99 Unrecognized Command")
            if command := self._COMMAND.fullmatch(line):
                matrix_arm, module, letter, channel = command.groups()
                arm = "AB".index(letter) if letter else int(matrix_arm or module) - 1
                joined = self._cabling.joined
                terminals = self._cabling.terminals
                if channel is None:
                    reply = "N" * bool(matrix_arm) + str(terminals.index(joined[arm]) + 1)
                elif 1 <= int(channel) <= len(terminals):
                    yield self._env.timeout(_RELAY_S)
                    joined[arm] = terminals[int(channel) - 1]
                    reply = "1"
                else:
                    reply = "0"
            send(f"{reply}\r\n".encode())
