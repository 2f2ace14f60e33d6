"""What a person does at the bench, when asked on the terminal."""

import sys
from collections.abc import Callable

from fas.arrays import Real
from fas.directions.angles import angles_from_uv
from hil.drivers.links.exchange_log import record
from hil.errors import InstrumentError
from hil.instruments import Standard, Terminal


def ask_on_terminal(request: str) -> None:
    """Show a request on standard error, and wait for Enter."""
    print(f"{request} Then press Enter.", file=sys.stderr, flush=True)
    if not sys.stdin.readline():
        raise InstrumentError(
            f"The operator was asked this, but the input is closed: {request} "
            "Run the command on a terminal."
        )


class Person:
    """A switch and an operator in one: moves cables, fits standards and places sources."""

    def __init__(self, ask: Callable[[str], None] = ask_on_terminal) -> None:
        self._ask = ask
        self._joined: tuple[Terminal | None, ...] = (None, None)

    def describe(self) -> dict[str, str]:
        """There is nobody to query."""
        return {"identity": "manual"}

    def close(self) -> None:
        """There is no connection."""

    def connect(self, first: Terminal, second: Terminal) -> None:
        """Ask for the cables that have to move."""
        wanted = (first, second)
        moves = [
            f"VNA port {arm + 1} to {'the ' * (new.kind == 'transmitter')}{new}"
            for arm, new in enumerate(wanted)
            if new != self._joined[arm]
        ]
        if moves:
            self._joined = (None, None)  # should the request be interrupted
            self._request(f"Connect {' and '.join(moves)}, and terminate the other antennas.")
            self._joined = wanted

    def fit_standard(self, terminal: Terminal, standard: Standard | None) -> None:
        """Ask for a standard at the antenna end of a cable, or for the antenna back."""
        fitted = "antenna" if standard is None else f"{standard} standard"
        self._request(f"Fit the {fitted} to the far end of the cable of {terminal}.")

    def place_reference(self, uv: Real | None) -> None:
        """Ask for a lone source at (u, v) or (u, v, 1/range), or for its removal."""
        if uv is None:
            self._request("Take the reference source away.")
        else:
            polar_deg, azimuth_deg = angles_from_uv(uv[:2])
            distance = (
                f"{1 / uv[2]:.3g} m from the seed's centre" if uv[2:].any() else "the far field"
            )
            self._request(
                f"Let one source alone transmit from {distance}, {polar_deg:.1f}° from "
                f"broadside at azimuth {azimuth_deg:.1f}°. Leave it untouched until told."
            )

    def _request(self, request: str) -> None:
        record("operator", "note", request)
        self._ask(request)
        record("operator", "note", "done")
