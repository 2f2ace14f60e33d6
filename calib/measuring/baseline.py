"""Finding a baseline among the raw readings of a folder that `faslab calibrate` wrote."""

from collections.abc import Collection
from contextlib import suppress
from pathlib import Path

import numpy as np

from calib.folder.reading import read_manifest
from calib.measuring.journal import Journal
from calib.measuring.multiport import raw_probe_paths
from calib.models.baseline import Baseline
from fas.geometry import pair_distances

READINGS = "readings"

_LAYOUTS = 2


def read_baseline(
    folder: Path, frequency_hz: float, doubtful: Collection[str] = ()
) -> Baseline | None:
    """That of the two least crowded layouts. None if the folder has no such readings.

    A layout that is named in any of the `doubtful` measurements is passed over.
    """
    manifest = read_manifest(folder)
    with suppress(KeyError, TypeError, ValueError, IndexError, AttributeError):
        ports, probes_m = len(manifest["standby_m"]), np.array(manifest["probes_m"], dtype=float)
        layouts_m = {
            name: np.array(layout_m, dtype=float)
            for name, layout_m in manifest["layouts_m"].items()
            if name.startswith("layout") and name.isalnum()
        }
        sound = [name for name in layouts_m if not any(name in some for some in doubtful)]
        sound.sort(key=lambda name: -pair_distances(layouts_m[name]).min(axis=1).mean())
        names = sound[:_LAYOUTS]
        journals = (Journal(folder / READINGS / f"{name}.jsonl") for name in names)
        paths = np.array([raw_probe_paths(journal, ports, len(probes_m)) for journal in journals])
        if paths.size and np.isfinite(paths).all() and manifest["frequency_hz"] == frequency_hz:
            return Baseline(
                len(layouts_m), np.array([layouts_m[n] for n in names]), probes_m, paths
            )
    return None
