"""A board as the JSON that the page draws. All the arithmetic is here, off the bench's thread."""

import time
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

import fas
from faslab.results.documents import Document
from faslab.results.spectra import Spectrum
from faslab.results.trails import Trail, trails_of_frames, trails_of_updates
from faslab.watch.board import Board, Move

_SPECTRUM_SIDE = 91
_MOVE_SAMPLES = 120
_MOST_TRAILS = 4


def picture(board: Board) -> Document:
    """All that the page shows. A part of which nothing is known yet is None."""
    status = board.status  # read first, so that a finished picture lacks nothing
    estimates, updates = list(board.estimates), list(board.updates)
    latest = estimates[-1][1] if estimates else updates[-1].tracks.estimate if updates else None
    trails = trails_of_frames(estimates) or trails_of_updates(updates)
    trails = sorted(trails, key=lambda trail: -trail.times[-1])[:_MOST_TRAILS]
    done, total = board.done_of_total
    return {
        "title": board.title,
        "status": status,
        "message": board.message,
        "progress": {"done": done, "total": total, "counted": board.counted},
        "warnings": [{"text": text, "count": n} for text, n in dict.copy(board.warnings).items()],
        "ports": _ports(board),
        "spectrum": _spectrum(board.look, latest) if board.look and latest else None,
        "trails": [_trail(trail) for trail in sorted(trails, key=lambda trail: trail.number)],
        "trail_name": "Source" if estimates else "Track",
        "trail_axis": "frame" if estimates else "time (s)",
    }


def _ports(board: Board) -> Document | None:
    if board.setup is None:
        return None
    ports, speed_up = board.setup.constraints(), board.setup.instruments.speed_up
    move = _move_to_show(board, ports) or Move(fas.Plan(ports.standby_m), 0.0, arrived=True)
    plan = move.plan
    times_s = np.linspace(0, plan.duration_s, _MOVE_SAMPLES)
    return {
        "region_mm": _mm(ports.region_m),
        "movable": (ports.movable + 1).tolist(),
        "start_mm": _mm(plan.start_m),
        "routes": [
            {
                "port": route.index + 1,
                "path_mm": _mm(route.waypoints_m),
                "samples_mm": _mm(route.position_m(times_s)),
            }
            for route in plan.routes
        ],
        "is_live": board.is_live,
        "duration_s": plan.duration_s / speed_up,
        "elapsed_s": (move.ended_s or time.monotonic()) - move.began_s,
        "state": "arrived" if move.arrived else "stopped" if move.ended_s else "moving",
    }


def _move_to_show(board: Board, ports: fas.Constraints) -> Move | None:
    """The latest. The emulator's are over too soon to see, so the page replays one that led out."""
    moves, frame = list(board.moves), board.frame
    if not board.is_live:
        if frame is not None:  # which may come from another process, whose moves were not seen
            return Move(fas.Plan(ports.standby_m, frame.plan.routes), 0.0, arrived=True)
        moves = [move for move in moves if not np.allclose(move.plan.target_m, ports.standby_m)]
    return moves[-1] if moves else None


def _spectrum(look: fas.Look, estimate: fas.Estimate) -> Document:
    spectrum = Spectrum.music_near(look, estimate, estimate.uv, _SPECTRUM_SIDE)
    return {
        "extent": spectrum.extent,
        "level_db": spectrum.level_db.round(1).tolist(),
        "found_uv": estimate.uv.tolist(),
    }


def _trail(trail: Trail) -> Document:
    return {
        "number": trail.number,
        "times": trail.times.round(3).tolist(),
        "angles_deg": trail.angles_deg.round(6).tolist(),
        "margins_deg": trail.margins_deg.round(6).tolist(),
    }


def _mm(lengths_m: ArrayLike) -> Any:
    return np.multiply(lengths_m, 1e3).round(2).tolist()
