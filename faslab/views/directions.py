"""Estimates as tables and warnings."""

from collections import Counter
from collections.abc import Callable, Sequence

import fas
from faslab.results.documents import Document, estimate_documents
from faslab.views.rows import Rows

_COLUMNS = {
    "source": ("Of source", "d"),
    "u": ("u", ".4f"),
    "v": ("v", ".4f"),
    "polar_deg": ("Polar (°)", ".3f"),
    "azimuth_deg": ("Azimuth (°)", ".3f"),
    "bearing_deg": ("Bearing (°)", ".3f"),
    "elevation_deg": ("Elevation (°)", ".3f"),
    "cone_deg": ("From broadside (°)", ".3f"),
    "cone_std_deg": ("Std (°)", ".3g"),
    "std_deg": ("Std (°)", ".3g"),
    "polar_std_deg": ("Polar std (°)", ".2g"),
    "azimuth_std_deg": ("Azimuth std (°)", ".2g"),
    "bearing_std_deg": ("Bearing std (°)", ".2g"),
    "elevation_std_deg": ("Elevation std (°)", ".2g"),
    "snr_db": ("SNR (dB)", ".1f"),
    "gain_db": ("Gain (dB)", ".1f"),
}
_OWN_ANGLES = ("polar_deg", "azimuth_deg", "polar_std_deg", "azimuth_std_deg")
_EACH_STD = ("polar_std_deg", "azimuth_std_deg", "bearing_std_deg", "elevation_std_deg")
_OF_A_CONE = ("source", "cone_deg", "cone_std_deg", "snr_db", "gain_db")
_LOW_POLAR_DEG = 80.0  # beyond it, one deviation for both angles hides how good the azimuth is


def direction_tables(
    estimates: Sequence[fas.Estimate], annotate: Callable[[list[Document]], None] | None = None
) -> tuple[Rows, Rows]:
    """A row for each source, and for each echo. `annotate` may add compass angles to them."""
    frames = list(enumerate(estimate_documents(estimates), start=1))
    sources = [(number, source) for number, frame in frames for source in frame["sources"]]
    echoes = [(number, echo) for number, frame in frames for echo in frame["echoes"]]
    if annotate is not None:
        annotate([path for _, path in sources + echoes])
    columns = _columns([source for _, source in sources])
    return _paths(sources, columns), _paths(echoes, columns)


def warnings_of(estimates: Sequence[fas.Estimate], unit: str = "frames") -> list[str]:
    """Each dead channel and each kind of doubt, once, with how many frames it touches."""
    counts = Counter(caveat for estimate in estimates for caveat in estimate.caveats)
    if len(estimates) == 1:
        return [f"Warning: {caveat}" for caveat in counts]
    return [f"Warning in {n} of {len(estimates)} {unit}: {caveat}" for caveat, n in counts.items()]


def _columns(sources: Sequence[Document]) -> dict[str, tuple[str, str]]:
    if sources and all("cone_deg" in source for source in sources):
        return {key: _COLUMNS[key] for key in _OF_A_CONE}
    hidden = {"cone_deg", "cone_std_deg"}
    if any("bearing_deg" in source for source in sources):
        hidden |= {*_OWN_ANGLES}
    is_low = any(source["polar_deg"] > _LOW_POLAR_DEG for source in sources)
    has_each = is_low and any(key in sources[0] for key in {*_EACH_STD} - hidden)
    hidden |= {"std_deg"} if has_each else {*_EACH_STD}
    return {key: column for key, column in _COLUMNS.items() if key not in hidden}


def _paths(numbered: Sequence[tuple[int, Document]], columns: dict[str, tuple[str, str]]) -> Rows:
    """A table of sources or of echoes, with those of the columns that they have."""
    if not numbered:
        return Rows([])
    columns = {key: column for key, column in columns.items() if key in numbered[0][1]}
    rows = [
        (
            str(number),
            *(format(path[key], form) for key, (_, form) in columns.items()),
            _range(path),
        )
        for number, path in numbered
    ]
    return Rows(rows, ("Frame", *(title for title, _ in columns.values()), "Range"))


def _range(path: Document) -> str:
    """A near path's range, or how far off a far one would be if it were as near as it may be."""
    if path["range_m"] is not None:
        std_m = path.get("range_std_m")
        return f"{path['range_m']:.4g}{f' ± {std_m:.2g}' if std_m else ''} m"
    if not path.get("least_range_m"):
        return "far"
    least_m = float(format(path["least_range_m"], ".2g"))
    bias_deg = float(format(round(path["far_bias_deg"], 4), ".2g"))
    return f"far; {bias_deg:g}° off if {least_m:g} m"
