"""Loops that Numba compiles when they are first needed, and keeps on disk from then on.

The matrices of one frame are so small that NumPy's overhead for a call exceeds their arithmetic.
A kernel's annotations are its one signature, so it is compiled once whatever it is given. Its
indices are not checked: the function that calls it answers for the shapes.
"""

import hashlib
import logging
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import cache, cached_property
from importlib import import_module
from numbers import Number
from types import CodeType
from typing import Annotated, Any, Generic, ParamSpec, TypeAlias, TypeVar, get_args

import numpy as np

from fas.arrays import Complex, Indices, Mask, Real

Reals1: TypeAlias = Annotated[Real, np.float64, 1]
Reals2: TypeAlias = Annotated[Real, np.float64, 2]
Reals3: TypeAlias = Annotated[Real, np.float64, 3]
Reals4: TypeAlias = Annotated[Real, np.float64, 4]
Singles1: TypeAlias = Annotated[Real, np.float32, 1]
Singles2: TypeAlias = Annotated[Real, np.float32, 2]
Complexes2: TypeAlias = Annotated[Complex, np.complex128, 2]
Complexes3: TypeAlias = Annotated[Complex, np.complex128, 3]
Complexes4: TypeAlias = Annotated[Complex, np.complex128, 4]
Indices1: TypeAlias = Annotated[Indices, np.int64, 1]
Indices2: TypeAlias = Annotated[Indices, np.int64, 2]
Indices3: TypeAlias = Annotated[Indices, np.int64, 3]
Mask2: TypeAlias = Annotated[Mask, np.bool_, 2]

_Arguments = ParamSpec("_Arguments")
_Result = TypeVar("_Result")
_Function = TypeVar("_Function", bound=Callable[..., Any])

# Without the GIL, a thread that has to stop the stages need not wait for a kernel.
_OPTIONS: dict[str, Any] = {"nogil": True, "error_model": "numpy"}
_NO_C_CALLERS: dict[str, Any] = {"no_cfunc_wrapper": True}
_KERNELS: list["Kernel[..., Any]"] = []
_INNER: set[Callable[..., Any]] = set()


class Kernel(Generic[_Arguments, _Result]):
    """Decorates a function that Python calls. It takes its arguments by position.

    Arrays are copied if they have another type or order, so one that it fills must be just right.
    """

    def __init__(self, function: Callable[_Arguments, _Result]) -> None:
        self._function = function
        self._hints = [hint for name, hint in function.__annotations__.items() if name != "return"]
        self._arrays = [(n, get_args(h)[1]) for n, h in enumerate(self._hints) if get_args(h)]
        _KERNELS.append(self)

    def __call__(self, *args: _Arguments.args, **_: _Arguments.kwargs) -> _Result:
        """Run the machine code."""
        values: list[Any] = [*args]
        for place, dtype in self._arrays:
            array = np.ascontiguousarray(values[place], dtype)
            values[place] = array if array.flags.writeable else array.copy()
        try:
            return self.machine_code(*values)
        except TypeError:  # as for a read-only array in a tuple, which unpickling can give
            return self.machine_code(*map(_writable, values))

    @cached_property
    def machine_code(self) -> Callable[..., _Result]:
        """The compiled function. Numba is slow to import, so that waits until now."""
        import numba

        function, parts = self._function, [*_parts(self._function)]
        for part in _INNER.intersection(filter(callable, parts)):
            _register(part)
        # Numba would notice a change to the kernel's own file alone.
        text = repr([part for part in parts if not callable(part)]) + repr(_OPTIONS)
        digest = hashlib.sha256(text.encode()).hexdigest()[:12]
        function.__qualname__ = f"{function.__name__}_{digest}"
        dispatcher = numba.njit(**_OPTIONS, **_NO_C_CALLERS)(function)
        with suppress(RuntimeError):  # no folder can be written to
            dispatcher.enable_caching()
        dispatcher.compile(tuple(map(_numba_type, self._hints)))
        dispatcher.disable_compile()
        if dispatcher.stats.cache_misses:
            _explain_the_wait()
        return dispatcher


def inner(function: _Function) -> _Function:
    """Decorates a function that kernels call. To Python it stays what it was."""
    _INNER.add(function)
    return function


def load_kernels() -> None:
    """Make all imported kernels ready, so that none is compiled while a deadline runs."""
    for kernel in _KERNELS:
        _ = kernel.machine_code


@cache
def _explain_the_wait() -> None:
    logging.getLogger(__name__).warning(
        "Compiling faslab's inner loops for this processor. That can take two minutes, once."
    )


def _writable(value: Any) -> Any:
    if isinstance(value, tuple):
        return type(value)(*map(_writable, value))
    return np.require(value, requirements=["C", "W"]) if isinstance(value, np.ndarray) else value


@cache
def _register(function: Callable[..., Any]) -> None:
    from numba.extending import register_jitable

    register_jitable(**_OPTIONS, **_NO_C_CALLERS, no_cpython_wrapper=True)(function)


def _parts(function: Callable[..., Any]) -> Iterator[Any]:
    """All that a function's machine code depends on: its own code, constants and inner calls."""
    code = function.__code__
    constants = [value for value in code.co_consts if not isinstance(value, CodeType)]
    yield code.co_code, code.co_names, constants
    for value in map(function.__globals__.get, code.co_names):
        if isinstance(value, Number | tuple):
            yield value
        elif isinstance(value, type):
            yield getattr(value, "_fields", ())
        elif callable(value) and value in _INNER:
            yield value
            yield from _parts(value)


def _numba_type(hint: Any) -> Any:
    numba: Any = import_module("numba")

    if get_args(hint):
        _, dtype, axes = get_args(hint)
        return numba.types.Array(numba.from_dtype(np.dtype(dtype)), axes, "C")
    if issubclass(hint, tuple):
        fields = [*map(_numba_type, hint.__annotations__.values())]
        return numba.types.BaseTuple.from_types(fields, hint)
    return {bool: numba.boolean, int: numba.int64, float: numba.float64}[hint]
