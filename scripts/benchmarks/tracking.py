"""Tracking, against the time that it covers."""

import time
from collections.abc import Iterator

import faslab
from benchmarks.common import Race, Timed

_DURATION_S = 30.0
_MOVING = {
    "scene.drift": "1 deg/s",
    "scene.sources[1].heading": "60 deg",
    "scene.sources[2].heading": "20 deg",
}


def races() -> Iterator[Race]:
    """The paper's sources at 1°/s, emulated, scored and recorded."""
    setup = faslab.example_setup(_MOVING)
    started_s = time.process_time()
    with faslab.record_track() as record:
        record.follow(faslab.track(setup, _DURATION_S))
    error = f"{record.summary.great_circle_rmse_deg:.4f}° on the sky"
    ours = Timed(time.process_time() - started_s, error)
    yield Race("Tracking", ours, "the bench's time", Timed(_DURATION_S, ""), 3)
