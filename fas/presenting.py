"""What lets a result of any package print, draw and tabulate itself.

The work is done in `faslab.views`, which knows every result and so lies above them all. It is
looked up by name when it is first needed, as pandas finds its plotting backend. So no package
below imports it, or Matplotlib.
"""

from pkgutil import resolve_name
from typing import Any


class Presentable:
    """A result with a one-line `repr`, a table in notebooks, and a plot."""

    def __init_subclass__(cls, **options: Any) -> None:
        super().__init_subclass__(**options)
        # `dataclass` would add a long one to any class that had none of its own.
        cls.__repr__ = cls.__str__ = Presentable.__repr__  # type: ignore[method-assign, assignment]

    def __repr__(self) -> str:
        return resolve_name("faslab.views.cards:as_text")(self)

    def _repr_html_(self) -> str:
        return resolve_name("faslab.views.cards:as_html")(self)

    def plot(self, ax: Any = None, *, kind: str | None = None) -> Any:
        """Draw the result, and return the Matplotlib axes that it is on.

        Args:
            ax: Where to draw; by default on a new pyplot figure.
            kind: Which of the result's plots, if not its first. A wrong name lists them.
        """
        return resolve_name("faslab.views.plots:plot")(self, ax, kind)


class Tabular(Presentable):
    """A result that is also a table."""

    def to_dataframe(self) -> Any:
        """Its rows as a pandas DataFrame, whose columns' names carry their units."""
        return resolve_name("faslab.views.records:as_dataframe")(self)
