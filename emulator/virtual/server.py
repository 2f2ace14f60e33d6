"""One loop that keeps a SimPy world on the wall clock and carries its instruments' bytes."""

import os
import select
import socket
import sys
import time
from abc import ABC, abstractmethod
from collections.abc import Callable
from contextlib import ExitStack, suppress
from dataclasses import dataclass
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Self

import simpy

from emulator.virtual.faults import FaultInjector
from emulator.virtual.wire import Device, Wire
from hil.clock import WallClock

HAS_TERMINALS = sys.platform == "linux"  # elsewhere, a master cannot tell when its slave is opened

LOOPBACK = "127.0.0.1"
_TICK_S = 0.02  # how soon an opened terminal, a late reply or a request to stop is noticed
_CHUNK = 65536


@dataclass
class _Client:
    wire: Wire
    stream: socket.socket | int  # a socket, or the master side of a pseudo-terminal
    unsent: bytes = b""

    def carry(self, readable: bool) -> bool:
        """Move bytes both ways without blocking; False once the client has gone."""
        stream = self.stream
        try:
            if readable:
                data = os.read(stream, _CHUNK) if isinstance(stream, int) else stream.recv(_CHUNK)
                if not data:
                    return False
                self.wire.receive(data)
            if self.wire.dropped_for_s is None:
                self.unsent += self.wire.take()
            if data := self.unsent:
                sent = os.write(stream, data) if isinstance(stream, int) else stream.send(data)
                self.unsent = data[sent:]
        except OSError as error:
            return isinstance(error, BlockingIOError)
        return True


class _Endpoint(ABC):
    def __init__(self, device: Device, faults: FaultInjector) -> None:
        self._device = device
        self._faults = faults
        self.clients: list[_Client] = []
        self.listeners: list[socket.socket] = []
        self._down_until_s = 0.0

    def serve(self, readable: list[socket.socket | int]) -> None:
        self._admit(readable)
        for client in list(self.clients):
            if (down_s := client.wire.dropped_for_s) is not None:
                self._down_until_s = time.monotonic() + down_s
            if down_s is not None or not client.carry(client.stream in readable):
                self.clients.remove(client)
                self._release(client)

    @property
    def _is_down(self) -> bool:
        return time.monotonic() < self._down_until_s

    def _welcome(self, stream: socket.socket | int) -> Wire:
        self.clients.append(_Client(Wire(self._device, self._faults, time.monotonic), stream))
        return self.clients[-1].wire

    @abstractmethod
    def close(self) -> None: ...

    @abstractmethod
    def _admit(self, readable: list[socket.socket | int]) -> None: ...

    @abstractmethod
    def _release(self, client: _Client) -> None: ...


class _TcpEndpoint(_Endpoint):
    def __init__(self, device: Device, faults: FaultInjector) -> None:
        super().__init__(device, faults)
        self.listeners = [socket.create_server((LOOPBACK, 0))]
        self.listeners[0].setblocking(False)

    def close(self) -> None:
        for client in self.clients:
            self._release(client)
        self.listeners[0].close()

    def _admit(self, readable: list[socket.socket | int]) -> None:
        if self.listeners[0] in readable:
            with suppress(OSError):  # the client has given up already
                stream, _ = self.listeners[0].accept()
                if self._is_down:
                    stream.close()
                    return
                stream.setblocking(False)
                stream.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
                self._welcome(stream)

    def _release(self, client: _Client) -> None:
        if isinstance(client.stream, socket.socket):
            client.stream.close()


class _TerminalEndpoint(_Endpoint):
    """A pseudo-terminal. Once unplugged, it comes back as another behind the same `link`."""

    def __init__(self, device: Device, faults: FaultInjector, link: Path | None) -> None:
        super().__init__(device, faults)
        self._link = link
        self._master: int | None = None
        self.path = self._plug_in()

    def close(self) -> None:
        if self._master is not None:
            os.close(self._master)
            self._master = None
        if self._link is not None:
            self._link.unlink(missing_ok=True)

    def _plug_in(self) -> str:
        import tty  # Windows has none

        self._master, slave = os.openpty()
        tty.setraw(slave)
        path = os.ttyname(slave)
        os.close(slave)
        os.set_blocking(self._master, False)
        if self._link is not None:
            self._link.symlink_to(path)
        return str(self._link or path)

    def _admit(self, readable: list[socket.socket | int]) -> None:
        if self._master is None:
            if not self._is_down:
                self._plug_in()
        elif not self.clients:
            try:
                data = os.read(self._master, _CHUNK)
            except BlockingIOError:
                data = b""
            except OSError:  # nobody has it open
                return
            self._welcome(self._master).receive(data)

    def _release(self, client: _Client) -> None:
        if client.wire.dropped_for_s is not None:
            self.close()


class Server:
    """Serves devices on loopback TCP ports and pseudo-terminals, all from one thread."""

    def __init__(self, env: simpy.Environment, speed_up: float = 1.0) -> None:
        self._env = env
        self.speed_up = speed_up
        self._endpoints: list[_Endpoint] = []
        self._turns: list[Callable[[], None]] = []
        self._cleanup = ExitStack()
        self._stopping = False

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._cleanup.close()

    def listen(self, device: Device, faults: FaultInjector) -> int:
        """Serve a device on a free TCP port; give its number."""
        endpoint = _TcpEndpoint(device, faults)
        self._add(endpoint)
        return int(endpoint.listeners[0].getsockname()[1])

    def attend(self, turn: Callable[[], None], close: Callable[[], None]) -> None:
        """Give a device that has a socket of its own a turn whenever the world has advanced."""
        self._turns.append(turn)
        self._cleanup.callback(close)

    def on_socket(self, device: Device, faults: FaultInjector) -> str:
        """Serve a device on a free TCP port; give its VISA resource name."""
        return f"TCPIP0::{LOOPBACK}::{self.listen(device, faults)}::SOCKET"

    def on_serial(
        self, device: Device, faults: FaultInjector, terminal: bool = HAS_TERMINALS
    ) -> str:
        """Serve a device on a pseudo-terminal, or else on TCP; give its address for pyserial."""
        if not terminal:
            return f"socket://{LOOPBACK}:{self.listen(device, faults)}"
        link = None
        if any(fault.kind == "dropped" for fault in faults.rules):
            link = Path(self._cleanup.enter_context(TemporaryDirectory(prefix="faslab-")), "tty")
        endpoint = _TerminalEndpoint(device, faults, link)
        self._add(endpoint)
        return endpoint.path

    def run(self) -> None:
        """Serve until `stop` is called, or Ctrl-C."""
        env = self._env
        clock = WallClock(self.speed_up)
        origin_s = self._env.now
        listeners = [listener for endpoint in self._endpoints for listener in endpoint.listeners]
        while not self._stopping:
            clients = [client for endpoint in self._endpoints for client in endpoint.clients]
            wait_s = (env.peek() - origin_s - clock.now_s()) / self.speed_up
            readable, _, _ = select.select(
                [*listeners, *(client.stream for client in clients)],
                [client.stream for client in clients if client.unsent],
                [],
                min(max(wait_s, 0.0), _TICK_S),
            )
            if (now_s := origin_s + clock.now_s()) > env.now:
                env.run(until=now_s)
            while env.peek() <= env.now:  # `run` leaves an event behind, and the loop would spin
                env.step()
            for turn in self._turns:
                turn()
            for endpoint in self._endpoints:
                endpoint.serve(readable)

    def stop(self) -> None:
        """Make `run` return. Any thread may call it."""
        self._stopping = True

    def _add(self, endpoint: _Endpoint) -> None:
        self._endpoints.append(endpoint)
        self._cleanup.callback(endpoint.close)
