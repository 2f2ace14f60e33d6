"""A way to see what a bench does, without any say in it."""

from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from contextvars import ContextVar

from fas import Look, Plan


class Observer:
    """Is told of moves and looks on the bench's own thread, so it must only take note of them."""

    def moving(self, plan: Plan) -> AbstractContextManager[None]:
        """Enclose a move. An error passes through only once the stages have been stopped."""
        return nullcontext()

    def looked(self, look: Look) -> None:
        """The tracker has taken a look. A frame keeps its own."""


_NOBODY = Observer()
_current = ContextVar("observer", default=_NOBODY)


def observer() -> Observer:
    """The one for this thread."""
    return _current.get()


@contextmanager
def observed_by(watcher: Observer) -> Iterator[None]:
    """Tell it of all that this thread does with any bench."""
    token = _current.set(watcher)
    try:
        yield
    finally:
        _current.reset(token)
