"""Arguments checked against their annotations, where a caller's values first come in."""

import inspect
import reprlib
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from contextlib import suppress
from functools import cache, partial, wraps
from types import NoneType, UnionType
from typing import Any, Literal, NamedTuple, TypeVar, Union, cast, get_args, get_origin

import numpy as np

from fas.arrays import Complex, Indices, Mask, Real
from fas.errors import WrongTypeError

_Target = TypeVar("_Target", bound=Callable[..., Any])


class _Kind(NamedTuple):
    """What is wanted, in words, and how a value is taken as that. `take` raises if it is not."""

    words: str
    take: Callable[[Any], Any]


def checked(target: _Target) -> _Target:
    """Make a function or a class refuse an argument of the wrong type, saying what was wanted.

    A list is turned into an array where one is wanted, and an array into a list.
    """
    if isinstance(target, type):
        cast(Any, target).__init__ = _checking(vars(target)["__init__"], target.__name__)
        return target
    return cast(_Target, _checking(target, target.__name__))


def _checking(function: Callable[..., Any], caller: str) -> Callable[..., Any]:
    @cache  # at the first call, when every name in the annotations exists
    def parameters() -> tuple[list[str], str, dict[str, list[_Kind]]]:
        listed = inspect.signature(function, eval_str=True).parameters.values()
        in_order = [p.name for p in listed if p.kind is p.POSITIONAL_OR_KEYWORD]
        rest = next((p.name for p in listed if p.kind is p.VAR_POSITIONAL), "")
        return in_order, rest, {p.name: _kinds(p.annotation) for p in listed}

    @wraps(function)
    def checking(*args: Any, **kwargs: Any) -> Any:
        in_order, rest, kinds = parameters()

        def take(name: str, value: Any) -> Any:
            try:
                return _as_any_of(kinds.get(name, []), value)
            except TypeError:
                raise WrongTypeError(
                    f"{caller}(): {name} must be {_listed(kinds[name])}, not {described(value)}."
                ) from None

        names = in_order + [rest] * (len(args) - len(in_order))
        return function(*map(take, names, args), **{k: take(k, v) for k, v in kwargs.items()})

    return checking


def described(value: object) -> str:
    """A value and its type, short enough for a message."""
    if isinstance(value, np.ndarray):
        return f"an array of shape {value.shape}"
    if value is None or isinstance(value, str | int | float | list | tuple):
        return reprlib.repr(value)
    return _with_article(type(value).__name__)


def _as_any_of(kinds: Sequence[_Kind], value: Any) -> Any:
    if value is None and _NONE in kinds:  # the commonest, and the last to be listed
        return None
    for kind in kinds:
        with suppress(TypeError, ValueError, OverflowError):
            return kind.take(value)
    if kinds:
        raise TypeError
    return value


def _listed(kinds: Sequence[_Kind]) -> str:
    words = list(dict.fromkeys(kind.words for kind in kinds))
    if "a path" in words and "text" in words:
        words.remove("text")
    return " or ".join(filter(None, [", ".join(words[:-1]), words[-1]]))


def _kinds(hint: Any) -> list[_Kind]:
    """The alternatives that an annotation allows; none if it cannot be checked."""
    if get_origin(hint) in (Union, UnionType):
        alternatives = [_kinds(part) for part in get_args(hint)]
        return [kind for kinds in alternatives for kind in kinds] if all(alternatives) else []
    if get_origin(hint) is Literal:
        return [_Kind(f'"{word}"', partial(_as_word, word)) for word in get_args(hint)]
    kind = _kind(hint)
    return [kind] if kind else []


def _kind(hint: Any) -> _Kind | None:
    origin = get_origin(hint) or hint
    if origin is Callable:
        return _Kind("a function", lambda value: _if(callable(value), value))
    if hint in _PLAIN_KINDS:
        return _PLAIN_KINDS[hint]
    if origin in (tuple, Sequence, Collection, Iterable):
        entries = set(get_args(hint)) - {...}
        kinds = _kinds(*entries) if len(entries) == 1 else []
        words = f"a list in which each is {_listed(kinds)}" if kinds else "a list"
        return _Kind(words, partial(_as_list, kinds))
    if origin is Mapping or getattr(origin, "__name__", "") == "PathLike":
        words = "a mapping" if origin is Mapping else "a path"
    elif _can_be_tested_for(hint):
        words = _with_article(hint.__name__)
    else:
        return None
    return _Kind(words, lambda value: _if(isinstance(value, origin), value))


def _can_be_tested_for(hint: Any) -> bool:
    try:
        isinstance(None, hint)
    except TypeError:  # as for Any, a generic, or a protocol that is only for type checkers
        return False
    return hint is not inspect.Parameter.empty


def _with_article(name: str) -> str:
    return f"{'an' if name[0] in 'AEIOUaeiou' else 'a'} {name}"


def _if(is_fit: bool, value: Any) -> Any:
    if not is_fit:
        raise TypeError
    return value


def _as_word(word: str, value: Any) -> Any:
    return _if(isinstance(value, str) and value == word, value)


def _as_number(value: Any) -> Any:
    return _if(hasattr(value, "__float__"), value)


def _as_whole_number(value: Any) -> int:
    return _if(int(_as_number(value)) == value, int(value))


def _as_array(dtype: type, value: Any) -> Any:
    if isinstance(value, np.ndarray):
        return value
    array = np.asarray(value)
    return array.astype(dtype, casting="same_kind" if array.size else "unsafe")


def _as_list(kinds: Sequence[_Kind], value: Any) -> Any:
    if isinstance(value, np.ndarray):
        value = value.tolist()
    if type(value) in (list, tuple):
        return type(value)(_as_any_of(kinds, entry) for entry in value)
    return _if(isinstance(value, Iterable) and not isinstance(value, str | bytes), value)


_NONE = _Kind("None", lambda value: _if(value is None, value))
_PLAIN_KINDS = {
    NoneType: _NONE,
    bool: _Kind("True or False", lambda value: _if(not isinstance(value, str), value)),
    str: _Kind("text", lambda value: _if(isinstance(value, str), value)),
    int: _Kind("a whole number", _as_whole_number),
    float: _Kind("a number", _as_number),
    Real: _Kind("an array of real numbers", partial(_as_array, float)),
    Complex: _Kind("an array of numbers", partial(_as_array, complex)),
    Indices: _Kind("an array of whole numbers", partial(_as_array, int)),
    Mask: _Kind("an array of True and False", partial(_as_array, bool)),
}
