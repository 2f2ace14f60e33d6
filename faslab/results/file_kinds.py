"""How to tell faslab's own results, of this or any earlier release, from a user's files."""

import re

from fasio.outputs import FileKind


def _json_kind(name: str, *keys: str) -> FileKind:
    """Objects that open with a format's version and then these keys."""
    opening = r"\s*:[^,]*,\s*".join(f'"{key}"' for key in ("format_version", *keys))
    return FileKind.with_signature(name, rf"\A\s*\{{\s*{opening}".encode())


def _table_kind(name: str, columns: str) -> FileKind:
    """CSV files with these columns side by side in their header."""
    return FileKind.with_signature(name, rf"\A[^\n]*{re.escape(columns)}".encode())


CHECKPOINT = _json_kind("a study's checkpoint", "finished")
CODEBOOK = _json_kind("a codebook", "conditions")
RUN = _json_kind("a run", "seed", "summary")
TRACK = _json_kind("a track", "complete", "seed")
TRACK_LOG = FileKind.with_signature(
    "a track's log", rb'\A\{"format_version":\s*\d+,\s*"updates_of"'
)
STUDY = _json_kind("a study", "verdict")
STUDY_RESULTS = _table_kind("a study's results", "rmse_low_deg,rmse_high_deg,p95_deg")
TRIALS = _table_kind("a study's trials", "case,trial,error_deg,crb_deg")
REPORT = FileKind.with_signature("a report", rb"<footer>Written by faslab [^<]*</footer>")
SERVED_SETUP = FileKind.with_signature("a served setup", rb"\A# Written by `faslab serve`")

# Release 0.1 did not sign its figures. They are Matplotlib's, 1,800 pixels or 648 points wide.
FIGURE = FileKind.with_signature(
    "a figure",
    rb"\A\x89PNG.{1,64}Software\0faslab|/Creator \(faslab\)"
    rb"|\A\x89PNG.{8}IHDR\0\0\x07\x08.{17}tEXtSoftware\0Matplotlib"
    rb"|/MediaBox \[ 0 0 648 [^\n]*\n.*/Creator \(Matplotlib",
)
