"""When moving pays, from the rows of a latency study."""

import math
from collections import defaultdict
from collections.abc import Iterator, Sequence

from faslab.results.documents import Document
from faslab.studies.crossings import Limit, Point
from faslab.studies.rows import Row, select
from faslab.studies.study import rmse_text
from faslab.studies.sufficiency import Question

OWN = "setup"
"""The name of the setup's own actuator among the presets."""

BASELINES = {"seed_only": "seed alone", "upa": "compact UPA", "frozen": "frozen sparse array"}
BASES = {"equal_snapshots": "equal snapshots", "equal_time": "equal time"}


def compared(moving: Row, frozen: Row) -> Row:
    """A baseline's row, with the moving array's RMSE over its own and whether moving pays.

    The ratio's interval takes the two errors as independent. Moving pays if the ports moved in
    most frames and the ratio is under 1.
    """
    ratio = moving["rmse_deg"] / frozen["rmse_deg"]
    spread = math.hypot(*(math.log(r["rmse_high_deg"] / r["rmse_deg"]) for r in (moving, frozen)))
    moved = moving["moved_fraction"] >= 0.5
    return frozen | {
        "fas_moved": moved,
        "fas_ratio": ratio,
        "fas_ratio_low": ratio / math.exp(spread),
        "fas_ratio_high": ratio * math.exp(spread),
        "moving_pays": moved and ratio < 1,
    }


def findings(rows: list[Row]) -> Document:
    """Against each baseline: each actuator's shortest coherence time, and the slowest speeds."""
    swept = [row for row in select(rows, as_set_up=False) if row["method"] in BASELINES]
    fastest = []
    for labels, line in _lines(swept, "coherence_time_s", "actuator", "kind", "speed_m_s"):
        limit = _limit(line, "coherence_time_s")
        drifts = sorted({row["drift_deg_s"] for row in line})
        swept_deg = line[0]["drift_deg_s"] * line[0]["coherence_time_s"]
        tied = len(drifts) == len(line) and drifts[0] > 0
        drift_deg_s = swept_deg / limit.value if tied else math.nan
        fastest.append(labels | {"coherence_time_s": limit._asdict(), "drift_deg_s": drift_deg_s})
    driven = [row for row in swept if row["speed_m_s"] is not None]
    slowest = [
        labels | {"speed_m_s": _limit(line, "speed_m_s")._asdict()}
        for labels, line in _lines(driven, "speed_m_s", "actuator", "coherence_time_s")
        if len(line) > 1
    ]
    return {"fastest_source": fastest, "slowest_actuator": slowest}


def verdict(rows: list[Row], found: Document) -> str:
    """The setup as it stands against the compact UPA, and then the break-even."""
    [own] = select(rows, as_set_up=True, method="fas")
    compact, patient = select(rows, as_set_up=True, method="upa")
    time_s, late = own["coherence_time_s"], own["deadline_misses"]
    when = f"a coherence time of {time_s:.3g} s" if time_s < math.inf else "no deadline"
    why = "" if compact["fas_moved"] or not own["parked_reason"] else f"{own['parked_reason']} "
    return (
        f"With {when}, {_answer(own, compact, patient)}: the RMSE is {own['rmse_deg']:.3g}° and "
        f"{late} of {own['trials']} frames are late, against the compact UPA's "
        f"{compact['rmse_deg']:.3g}° at equal snapshots and {patient['rmse_deg']:.3g}° at equal "
        f"time. {why}"
        f"At equal snapshots, moving beats the UPA {_break_even(found, own['speed_m_s'])}."
    )


def questions(rows: list[Row]) -> Iterator[Question]:
    """The comparisons with the compact UPA that the verdict's answer rests on."""
    for row in select(rows, as_set_up=True, method="upa"):
        if row["fas_moved"]:
            text = f"whether moving pays at {BASES[row['basis']]}"
            yield Question.of_ratio(text, row["trials"], row["fas_ratio"], row["fas_ratio_high"])


def summary(rows: list[Row]) -> Sequence[Sequence[str]]:
    """The setup as it stands, against each baseline."""
    return [("Array", "At", "Snapshots", "RMSE (95% interval)", "Moving pays")] + [
        (
            BASELINES.get(row["method"], "moving array"),
            BASES.get(row["basis"], ""),
            f"{row['seed_snapshots'] + row['refine_snapshots']:.0f}",
            rmse_text(row),
            _pays(row) if row["method"] in BASELINES else "",
        )
        for row in select(rows, as_set_up=True)
    ]


def _pays(row: Row) -> str:
    if row["fas_moved"] and not (row["fas_ratio_high"] < 1 or row["fas_ratio_low"] > 1):
        return "unclear"
    return "yes" if row["moving_pays"] else "no"


def _answer(own: Row, compact: Row, patient: Row) -> str:
    if own["deadline_misses"]:
        return "the actuator is not fast enough"
    if not compact["fas_moved"]:
        return "the ports make no useful move"
    if _pays(compact) == "no":
        return "moving does not pay"
    if _pays(compact) == "unclear":
        return "these trials cannot tell whether moving pays"
    if _pays(patient) == "no":
        return "the actuator is fast enough, though a UPA that samples throughout does better"
    return "the actuator is fast enough"


def _break_even(found: Document, speed_m_s: float | None) -> str:
    against = {"actuator": OWN, "method": "upa", "basis": "equal_snapshots"}
    [fastest] = select(found["fastest_source"], speed_m_s=speed_m_s, **against)
    limit, rate = Limit(**fastest["coherence_time_s"]), fastest["drift_deg_s"]
    clause = "at none of the coherence times tried"
    if limit.value > 0:
        clause = f"down to a coherence time of {limit.value:.2g} s"
        clause += f" (a drift of {rate:.2g}°/s)" * (rate > 0)
        clause += ", the shortest tried" * limit.beyond_range
        clause += ", though not at every longer one" * limit.has_gaps
    slowest = {
        line["coherence_time_s"]: Limit(**line["speed_m_s"])
        for line in select(found["slowest_actuator"], **against)
        if line["speed_m_s"]["value"] > 0
    }
    if not slowest:
        return clause
    # The longest coherence time whose slowest speed lies among those tried says the most.
    time_s = max(slowest, key=lambda time_s: (not slowest[time_s].beyond_range, time_s))
    limit = slowest[time_s]
    needs = "no more than" if limit.beyond_range else "about"
    return f"{clause}; at {time_s:.3g} s it needs {needs} {limit.value * 1e3:.3g} mm/s"


def _lines(rows: list[Row], along: str, *fixed: str) -> Iterator[tuple[Row, list[Row]]]:
    """Rows that differ in one column alone, from its largest value, which is easiest, down."""
    names, lines = (*fixed, "method", "basis"), defaultdict(list)
    for row in rows:
        lines[tuple(row[name] for name in names)].append(row)
    for labels, line in lines.items():
        yield dict(zip(names, labels, strict=True)), sorted(line, key=lambda row: -row[along])


def _limit(line: list[Row], along: str) -> Limit:
    def ratio(row: Row, name: str) -> float:
        # To beat a baseline with the ports parked is no gain from moving.
        return float(row[name] if row["fas_moved"] or row[name] > 1 else math.inf)

    names = "fas_ratio", "fas_ratio_low", "fas_ratio_high"
    return Limit.last_success([Point(row[along], *(ratio(row, n) for n in names)) for row in line])
