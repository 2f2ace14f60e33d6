"""A virtual NanoVNA with the text shell."""

import numpy as np
import simpy

from emulator.virtual.scpi import Process
from emulator.virtual.vnas.analyser import Sweeper
from emulator.virtual.wire import Sink, line_splitter

_MOST_POINTS = 101
_LOWEST_HZ = 50_000


class VirtualNanoVna:
    """It echoes each command, and ends each answer with a prompt but no new line.

    Attributes:
        highest_hz: Its firmware's limit; by default as high as the other virtual analysers reach.
            `sweep` keeps to it. `scan` echoes any frequency, and measures nothing past it.
        point_s: The time for a point, which the bandwidth in its menu sets.
        decimal_mark: Another choice of its menu.
        screen: The start, stop and points of the sweep that it shows.
        paused: Whether that sweep is halted, as `scan` leaves it.
    """

    def __init__(self, env: simpy.Environment, sweeper: Sweeper) -> None:
        self.highest_hz = 110 * 10**9
        self.point_s = 1e-3
        self.decimal_mark = "."
        self.screen = [_LOWEST_HZ, 900 * 10**6, _MOST_POINTS]
        self.paused = False
        self._env = env
        self._sweeper = sweeper
        self._shell = simpy.Resource(env)
        self._data = np.zeros((_MOST_POINTS, 2), dtype=complex)

    def connect(self, send: Sink) -> Sink:
        """Accept a client, whose replies go to `send`; give the sink for its bytes."""
        return line_splitter(lambda line: self._env.process(self._run(line, send)), end=b"\r")

    def _run(self, line: str, send: Sink) -> Process:
        with self._shell.request() as turn:
            yield turn
            lines = [line]
            match line.split():
                case []:
                    pass
                case ["version"]:
                    lines.append("1.2.0-virtual")
                case ["pause" | "resume" as word]:
                    self.paused = word == "pause"
                case ["data", "0" | "1" as array]:
                    lines += [self._shown(s) for s in self._data[:, int(array)]]
                case ["sweep", *words]:
                    lines += self._sweep(words)
                case ["scan", *words]:
                    yield from self._scan(words, lines)
                case [word, *_]:
                    lines.append(f"{word}?")
            send("\r\n".join([*lines, "ch> "]).encode("latin-1"))

    def _sweep(self, words: list[str]) -> list[str]:
        if not words:
            return [" ".join(map(str, self.screen))]
        if not (len(words) <= 3 and _are_numbers(words)):
            return ["usage: sweep {start(Hz)} [stop(Hz)] [points]"]
        ranges = [(_LOWEST_HZ, self.highest_hz)] * 2 + [(1, _MOST_POINTS)]
        for place, (word, (least, most)) in enumerate(zip(words, ranges, strict=False)):
            self.screen[place] = min(max(int(word), least), most)
        return []

    def _scan(self, words: list[str], lines: list[str]) -> Process:
        if not (2 <= len(words) <= 4 and _are_numbers(words)):
            lines.append("usage: scan {start(Hz)} {stop(Hz)} [points] [outmask]")
            return
        start_hz, stop_hz, points, mask = (*map(int, words), *(_MOST_POINTS, 0)[len(words) - 2 :])
        if not 0 < start_hz <= stop_hz:
            lines.append("frequency range is invalid")
        elif not 0 < points <= _MOST_POINTS:
            lines.append(f"sweep points exceeds range {_MOST_POINTS}")
        else:
            frequencies_hz = np.linspace(start_hz, stop_hz, points).round()
            seen = yield from self._sweeper(frequencies_hz, points * self.point_s, 2)
            in_range = frequencies_hz[:, None] <= self.highest_hz
            self._data = (seen[:, :, 0] * in_range).astype(np.complex64)
            self.screen[2] = points
            self.paused = True
            for frequency_hz, pair in zip(frequencies_hz, self._data, strict=True):
                fields = [f"{frequency_hz:.0f} ", *(f"{self._shown(s)} " for s in pair)]
                if shown := "".join(f for bit, f in enumerate(fields) if mask >> bit & 1):
                    lines.append(shown)

    def _shown(self, value: complex) -> str:
        return f"{value.real:.9f} {value.imag:.9f}".replace(".", self.decimal_mark)


def _are_numbers(words: list[str]) -> bool:
    return all(word.isdecimal() and len(word) < 13 for word in words)
