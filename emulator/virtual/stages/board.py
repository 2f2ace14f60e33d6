"""What the virtual G-code controllers share: tasks that wait on each other, and end in a reset."""

from contextlib import suppress

import simpy

from emulator.virtual.scpi import Process
from emulator.virtual.stages.carriage import Carriage
from emulator.virtual.wire import Sink


class Board:
    """A controller's tasks wait for `_changed`, which `_wake` fires."""

    _LINE_END: str

    def __init__(self, carriage: Carriage) -> None:
        self._carriage = carriage
        self._env = carriage.env
        self._send: Sink = lambda data: None
        self._tasks: list[simpy.Process] = []
        self._changed = self._env.event()

    def _start(self, steps: Process) -> None:
        def task() -> Process:
            with suppress(simpy.Interrupt):
                yield from steps

        self._tasks = [*(t for t in self._tasks if t.is_alive), self._env.process(task())]

    def _stop_dead(self) -> None:
        """End every task, and halt the carriage."""
        for task in self._tasks:
            if task.is_alive:
                task.interrupt()
        self._carriage.halt()
        self._tasks = []
        self._changed = self._env.event()

    def _wake(self) -> None:
        changed = self._changed
        self._changed = self._env.event()
        changed.succeed()

    def _change_or_arrival(self) -> simpy.Event:
        left_s = self._carriage.remaining_s()
        return self._changed | self._env.timeout(left_s) if left_s else self._changed

    def _say(self, *lines: str) -> None:
        self._send("".join(line + self._LINE_END for line in lines).encode("latin-1"))
