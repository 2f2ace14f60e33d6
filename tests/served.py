"""Virtual instruments on loopback, served from a thread of the test that uses them."""

import threading
from contextlib import contextmanager

import numpy as np
import simpy

import faslab
from emulator.virtual.faults import FaultInjector
from emulator.virtual.server import Server

UV = (0.4, 0.3)
SMALL = {
    "array.region": ["4 lambda", "4 lambda"],
    "array.free_ports": 3,
    "scene.sources": [{"u": UV[0], "v": UV[1]}],
    "frame.sources": 1,
    "frame.coherence_time": "1000 s",
}
SHORT_TIMEOUT_S = 0.5  # where a test has to wait one out
LATE = {"delay": "0.7 s"}


@contextmanager
def running(server):
    thread = threading.Thread(target=server.run)
    thread.start()
    try:
        yield server
    finally:
        server.stop()
        thread.join()


@contextmanager
def served_bench(values=(), speed_up=10, **settings):
    """A small array with three stages, ports 10 to 12."""
    setup = faslab.example_setup(SMALL | dict(values))
    how = faslab.ServeSettings(speed_up=speed_up, **settings)
    with faslab.serve(setup, how) as served, running(served):
        yield served


def impatient(setup):
    timeout = f"{SHORT_TIMEOUT_S} s"
    stages = [f"stages[{n + 1}]" for n in range(len(setup.instruments.stages))]
    return setup.with_values(
        {f"instruments.{name}.timeout": timeout for name in ("vna", "switch", *stages)}
    )


def network(frequencies_hz, ports=2):
    """A network in which no two parameters are alike, so it is far from reciprocal."""
    sizes = 0.01 * (1 + np.arange(4)[:, None] + 10 * np.arange(4))[:ports, :ports]
    return sizes * np.exp(-2j * np.pi * frequencies_hz[:, None, None] * sizes * 1e-8)


@contextmanager
def served_vna(kind, faults=(), gain=lambda: 1.0, speed_up=1.0, **options):
    """A virtual VNA that measures `network`, and its address."""
    env = simpy.Environment()

    def sweep(frequencies_hz, duration_s, ports):
        yield env.timeout(duration_s)
        return gain() * network(frequencies_hz, ports)

    device = kind(env, sweep, **options)
    with Server(env, speed_up) as server:
        attach = server.on_serial if "Nano" in kind.__name__ else server.on_socket
        address = attach(device, FaultInjector(faults))
        with running(server):
            yield device, address
