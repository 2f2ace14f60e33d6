"""The virtual twins that the registry of drivers names.

Each starts its instrument on a bench, and gives the setup's keys that reach it.
"""

from emulator.virtual import switches
from emulator.virtual.bench import SetupKeys, VirtualBench, mount_keys
from emulator.virtual.console import VirtualConsole
from emulator.virtual.faults import LINK_FAULTS, FaultInjector
from emulator.virtual.radios.kraken import KRAKEN_CHANNELS, VirtualKraken
from emulator.virtual.server import LOOPBACK
from emulator.virtual.stages.fluidnc import VirtualFluidNc
from emulator.virtual.stages.grbl import VirtualGrbl
from emulator.virtual.stages.grbl_hal import VirtualGrblHal
from emulator.virtual.stages.zaber import MICROSTEP_M, VirtualZaberChain
from emulator.virtual.vnas import scpi_models as vnas
from emulator.virtual.vnas.librevna import VirtualLibreVna
from emulator.virtual.vnas.nanovna import VirtualNanoVna
from emulator.virtual.vnas.nanovna_v2 import VirtualNanoVnaV2
from fas import InputError
from hil.drivers.receivers.heimdall import MOST_CHANNELS

_DELIVERY_S = 0.01  # of wall time, for a block to be drawn and to cross the loopback


def pna(bench: VirtualBench) -> SetupKeys:
    """A Keysight PNA."""
    analyser = vnas.VirtualPna(bench.world.env, bench.cabling.sweep, bench.vna_ports)
    return bench.on_socket(analyser, bench.faults["vna"])


def rohde_schwarz(bench: VirtualBench) -> SetupKeys:
    """A ZNA or ZNB."""
    analyser = vnas.VirtualZna(bench.world.env, bench.cabling.sweep, bench.vna_ports)
    return bench.on_socket(analyser, bench.faults["vna"])


def copper_mountain(bench: VirtualBench) -> SetupKeys:
    """A Copper Mountain analyser."""
    analyser = vnas.VirtualCopperMountain(bench.world.env, bench.cabling.sweep, bench.vna_ports)
    return bench.on_socket(analyser, bench.faults["vna"])


def nanovna(bench: VirtualBench) -> SetupKeys:
    """A NanoVNA with the text shell."""
    analyser = VirtualNanoVna(bench.world.env, bench.cabling.sweep)
    return bench.on_serial(analyser, bench.faults["vna"])


def nanovna_v2(bench: VirtualBench) -> SetupKeys:
    """A NanoVNA V2 or a LiteVNA."""
    analyser = VirtualNanoVnaV2(bench.world.env, bench.cabling.sweep)
    return bench.on_serial(analyser, bench.faults["vna"])


def librevna(bench: VirtualBench) -> SetupKeys:
    """A LibreVNA behind its program."""
    analyser = VirtualLibreVna(bench.world.env, bench.cabling.sweep)
    return bench.on_socket(analyser, bench.faults["vna"])


def scpi_switch(bench: VirtualBench) -> SetupKeys:
    """A pair of RF multiplexers."""
    return bench.on_socket(switches.VirtualScpiSwitch(bench.cabling), bench.faults["switch"])


def mini_circuits(bench: VirtualBench) -> SetupKeys:
    """A Mini-Circuits matrix."""
    return bench.on_socket(switches.VirtualMiniCircuits(bench.cabling), bench.faults["switch"])


def console(bench: VirtualBench) -> SetupKeys:
    """The emulator's own operator and radio."""
    return bench.on_socket(VirtualConsole(bench.cabling))


def kraken(bench: VirtualBench) -> SetupKeys:
    """A KrakenSDR; for more than five ports, heimdall with as many tuners."""
    if bench.radio.channels > MOST_CHANNELS:
        raise InputError(f"Heimdall's frames hold at most {MOST_CHANNELS} channels.")
    radio = VirtualKraken(bench.front_end(least_channels=KRAKEN_CHANNELS))
    return {
        "address": f"{LOOPBACK}:{bench.server.listen(radio, bench.faults['receiver'])}",
        "options": {"control_port": bench.server.listen(radio.control, FaultInjector())},
    }


def zeromq(bench: VirtualBench) -> SetupKeys:
    """A GNU Radio flowgraph. Its latency grows with the speed-up, so the setup states it."""
    from emulator.virtual.radios.zeromq import VirtualFlowgraph  # loads ZeroMQ

    front_end = bench.front_end()
    flowgraph = VirtualFlowgraph(front_end)
    bench.server.attend(flowgraph.publish, flowgraph.close)
    latency_s = 2 * front_end.block_s + _DELIVERY_S * bench.server.speed_up
    return {
        "address": flowgraph.address,
        "latency": f"{1e3 * latency_s:.0f} ms",
        "options": {"sink": "pub", "key": ""},
    }


def grbl(bench: VirtualBench, firmware: type[VirtualGrbl] = VirtualGrbl) -> list[SetupKeys]:
    """A GRBL board for each movable port."""
    stages = []
    for table in bench.xy_tables:
        faults = bench.faults[table.port]
        board = table.grbl(bench.world, faults, bench.cold, firmware)
        stages.append(mount_keys(table, table.grbl_mount) | bench.on_serial(board, faults))
    return stages


def grbl_hal(bench: VirtualBench) -> list[SetupKeys]:
    """A grblHAL board for each movable port."""
    return grbl(bench, VirtualGrblHal)


def fluidnc(bench: VirtualBench) -> list[SetupKeys]:
    """A FluidNC board for each movable port."""
    return grbl(bench, VirtualFluidNc)


def marlin(bench: VirtualBench) -> list[SetupKeys]:
    """A 3-D printer for each movable port."""
    stages = []
    for table in bench.xy_tables:
        faults = bench.faults[table.port]
        board = table.marlin(bench.world, faults, bench.cold)
        stages.append(mount_keys(table, table.marlin_mount) | bench.on_serial(board, faults))
    return stages


def zaber(bench: VirtualBench) -> list[SetupKeys]:
    """One chain, with a two-axis controller for each movable port."""
    tables = bench.xy_tables
    chain = VirtualZaberChain(
        [t.zaber(bench.world, bench.faults[t.port], bench.cold) for t in tables]
    )
    rules = [rule for table in tables for rule in bench.faults[table.port].rules]
    line = bench.on_serial(chain, FaultInjector(r for r in rules if r.kind in LINK_FAULTS))
    return [
        mount_keys(table, table.zaber_mount)
        | line
        | {"device": device, "microstep": f"{1e6 * MICROSTEP_M:g} um"}
        for device, table in enumerate(tables, start=1)
    ]
