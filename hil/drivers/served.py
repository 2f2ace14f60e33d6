"""The two parts of a served bench that have no real counterpart: its operator and its radio."""

from functools import cached_property

from fas.arrays import Complex, Real
from hil.drivers.links.link import Connection
from hil.drivers.links.scpi import ScpiInstrument
from hil.instruments import Standard, Terminal


class _Console(ScpiInstrument):
    def order(self, command: str) -> None:
        self._attempt(lambda: self._do(command))
        self._attempt(self._require_no_errors)


class ServedOperator:
    """Has the emulator behind `faslab serve` do a person's work. It connects when first needed."""

    def __init__(self, connection: Connection) -> None:
        self._connection = connection

    def describe(self) -> dict[str, str]:
        """It says what it is."""
        return {"identity": "virtual"}

    def close(self) -> None:
        """End the session, if there was one."""
        if "_console" in vars(self):
            self._console.close()

    def fit_standard(self, terminal: Terminal, standard: Standard | None) -> None:
        """Put a standard in place of an antenna, or with None put the antenna back."""
        self._console.order(f"STAN {terminal.kind},{terminal.number},{standard or 'none'}")

    def place_reference(self, uv: Real | None) -> None:
        """Let a lone source transmit from (u, v) or (u, v, 1/range); None restores the scene."""
        where = "none" if uv is None else ",".join(f"{value:.17g}" for value in uv)
        self._console.order(f"REF {where}")

    @cached_property
    def _console(self) -> _Console:
        return _Console(self._connection)


class ServedRadio(ScpiInstrument):
    """A coherent channel on every port, which hears independent sources."""

    def __init__(self, connection: Connection, snapshot_period_s: float) -> None:
        super().__init__(connection)
        self._period_s = snapshot_period_s

    def acquire(self, ports: int, snapshots: int) -> Complex:
        """Baseband samples (ports, snapshots)."""

        def take() -> Real:
            within_s = self._link.connection.timeout_s + self.duration_s(ports, snapshots)
            self._do(f"ACQ {ports},{snapshots}", within_s=within_s)
            return self._block("FETC?", count=2 * ports * snapshots)

        values = self._attempt(take)
        return (values[::2] + 1j * values[1::2]).reshape(ports, snapshots)

    def duration_s(self, ports: int, snapshots: int) -> float:
        """All channels sample at once."""
        return snapshots * self._period_s
