"""The manual as a site: `sphinx-build -W docs build/site`, with the `docs` extra installed."""

import re
from importlib.metadata import version as installed_version
from typing import Any

from sphinx.application import Sphinx

project = "faslab"
release = installed_version("faslab")
extensions = ["myst_nb", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]

html_theme = "furo"
html_show_copyright = False
html_copy_source = False

myst_heading_anchors = 4  # the same anchors as a code host makes
nb_execution_raise_on_error = True
nb_execution_in_temp = True
nb_execution_timeout = 300

default_role = "literal"  # docstrings use Markdown's backticks
autodoc_default_options = {"members": True, "imported-members": True, "show-inheritance": True}
autodoc_member_order = "bysource"
autodoc_preserve_defaults = True
autodoc_typehints = "description"
autodoc_typehints_description_target = "documented_params"
napoleon_use_ivar = True
toc_object_entries_show_parents = "hide"


def _front_page(app: Sphinx, page: str, source: list[str]) -> None:
    """The site opens with the README, and the lists in index.md become its navigation."""
    if page != "index":
        return
    readme = (app.srcdir.parent / "README.md").read_text(encoding="utf-8")
    parts = [readme.replace("](docs/", "](")]
    for section in source[0].split("\n## ")[1:]:
        caption = section.partition("\n")[0]
        entries = (
            f"{title} <{path}>" for title, path in re.findall(r"\[(.*?)\]\((.*?)\)", section)
        )
        parts += ["", "```{toctree}", f":caption: {caption}", ":hidden:", *entries, "```"]
    source[0] = "\n".join(parts)


def _plain_bars(app: Sphinx, kind: str, name: str, *details: Any) -> None:
    """In a docstring |x| is a magnitude, which reStructuredText would take for a macro."""
    lines = details[-1]
    lines[:] = [re.sub(r"\|(?=\S)", r"\\|", line) for line in lines]


def setup(app: Sphinx) -> None:
    """Sphinx calls this."""
    app.connect("source-read", _front_page)
    app.connect("autodoc-process-docstring", _plain_bars)
