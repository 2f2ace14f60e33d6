"""Loading a driver, and guarding against one that is not faslab's own."""

import importlib
import importlib.util
import sys
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from fas import InputError
from fas.arrays import Complex
from hil.bench import Receiver
from hil.drivers.links.exchange_log import record
from hil.drivers.links.link import Connection
from hil.drivers.registry import BUILT_IN, Kind, Reference, find_driver
from hil.errors import InstrumentError
from hil.instruments import Operator, Stage, Switch, Vna

_OPTIONAL = ("describe", "close")
_INTERFACES: dict[Kind, type] = {
    "vna": Vna,
    "switch": Switch,
    "stage": Stage,
    "receiver": Receiver,
    "operator": Operator,
}


def open_driver(
    kind: Kind, name: str, folder: Path, connection: Connection, keywords: Mapping[str, Any]
) -> Any:
    """Connect with the driver that a setup names. A `file.py:Class` is found in `folder`."""
    factory = load(find_driver(kind, name).factory, folder)
    if name in BUILT_IN[kind]:
        return factory(connection, **keywords)
    return Plugin(name, factory, _INTERFACES[kind], connection, keywords)


class Plugin:
    """Stands in for `factory(connection, **keywords)`, which must have all that `interface` has.

    Its calls are logged, and whatever they raise becomes an instrument fault.
    """

    def __init__(
        self,
        driver: str,
        factory: Callable[..., Any],
        interface: type,
        connection: Connection,
        keywords: Mapping[str, Any],
    ) -> None:
        self._name = driver
        self._connection = connection
        self._driver = self._guarded("start", factory)(connection, **keywords)
        needed = [name for name in dir(interface) if not name.startswith("_")]
        if missing := [name for name in needed if name not in {*dir(self._driver), *_OPTIONAL}]:
            raise InputError(f"The driver {driver} lacks {', '.join(missing)}.")

    def __getattr__(self, name: str) -> Any:
        value = getattr(self._driver, name)
        return self._guarded(name, value) if callable(value) else value

    def describe(self) -> dict[str, str]:
        """What the driver says, if it can; otherwise its name."""
        described = self._guarded("describe", getattr(self._driver, "describe", dict))()
        return {"identity": self._name} | {str(key): str(text) for key, text in described.items()}

    def close(self) -> None:
        """Close the driver, if it can be closed."""
        self._guarded("close", getattr(self._driver, "close", lambda: None))()

    def acquire(self, ports: int, snapshots: int) -> Complex:
        """A receiver's samples, once they are known to be finite and of the right shape."""
        take = self._driver.acquire
        samples = self._guarded("acquire", lambda: np.array(take(ports, snapshots), complex))()
        if samples.shape != (ports, snapshots) or not np.isfinite(samples).all():
            raise self._connection.fault(
                f"gave samples of shape {samples.shape} where {ports} × {snapshots} finite ones "
                "were due",
                f"Correct its driver, {self._name}",
            )
        return np.asarray(samples)

    def _guarded(self, name: str, method: Callable[..., Any]) -> Callable[..., Any]:
        def call(*args: Any, **kwargs: Any) -> Any:
            record(self._connection.name, "note", f"{name} called")
            try:
                return method(*args, **kwargs)
            except (InputError, InstrumentError):
                raise
            except Exception as error:
                raise self._connection.fault(
                    f"failed to {name} ({type(error).__name__}: {error})",
                    f"Check the instrument, its options and its driver, {self._name}",
                ) from error

        return call


def load(reference: Reference, folder: Path) -> Callable[..., Any]:
    """The class or function that is meant. A `file.py:Class` is found in `folder`."""
    if not isinstance(reference, str):
        return reference
    source, _, name = reference.rpartition(":")
    try:
        if not source.endswith(".py"):
            return getattr(importlib.import_module(source), name)
        path = folder / source
        spec = importlib.util.spec_from_file_location(f"faslab_driver_{path.stem}", path)
        if spec is None or spec.loader is None:
            raise ImportError(f"{path} is not a module")
        module = sys.modules[spec.name] = importlib.util.module_from_spec(spec)
        spec.loader.exec_module(module)
        return getattr(module, name)
    except Exception as error:
        raise InputError(
            f"Cannot load the driver {reference} ({type(error).__name__}: {error})."
        ) from error
