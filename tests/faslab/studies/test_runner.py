import math
import os

import numpy as np
import pytest
from scipy import stats

import faslab
from faslab.results.records import Record, Tally
from faslab.studies.journal import Journal
from faslab.studies.rows import figures, share_interval, to_csv
from faslab.studies.runner import Case, Runner

PARKED = {"frame.gate_sky_fraction": 0}  # quick: the seed alone answers


def cases(*snrs_db):
    return [
        Case({"snr_db": snr_db}, faslab.example_setup(PARKED | {"scene.snr_db": snr_db}))
        for snr_db in snrs_db
    ]


def tally_of(errors_deg):
    tally = Tally()
    for error_deg in errors_deg:
        tally.add(Record(error_deg, *[1.0] * (len(Record._fields) - 1)))
    return tally


def test_a_row_agrees_with_a_run_of_the_same_seed():
    [case] = cases(15)
    [row] = Runner(4, seed=3, workers=1).run([case])
    errors_deg = [trial.score.error_deg for trial in faslab.run(case.setup, 4, seed=3).trials]
    assert row["rmse_deg"] == pytest.approx(np.sqrt(np.mean(np.square(errors_deg))))


def test_resuming_from_a_torn_journal_gives_the_same_table(tmp_path):
    def table(resume):
        journal = Journal.open(tmp_path, {"seed": 0}, resume=resume)
        return to_csv(Runner(6, workers=1, journal=journal).run(cases(15, 20)))

    whole, trials = table(resume=False), tmp_path / "trials.csv"
    saved = trials.read_bytes()
    trials.write_bytes(saved[: saved.index(b"\n", len(saved) // 3) - 3])
    assert table(resume=True) == whole
    assert trials.read_bytes() == saved


def test_an_unfinished_study_is_neither_overwritten_nor_mixed_with_another(tmp_path):
    Runner(1, workers=1, journal=Journal.open(tmp_path, {"seed": 0}, resume=False)).run(cases(15))
    with pytest.raises(faslab.InputError, match="--resume"):
        Journal.open(tmp_path, {"seed": 0}, resume=False)
    with pytest.raises(faslab.InputError, match="another seed"):
        Journal.open(tmp_path, {"seed": 1}, resume=True)


def test_a_finished_study_lends_no_trials_to_the_one_that_replaces_it(tmp_path):
    def row(seed, journal):
        return to_csv(Runner(2, seed, workers=1, journal=journal).run(cases(15)))

    first = Journal.open(tmp_path, {"seed": 0}, resume=False)
    row(0, first)
    first.mark(finished=True)
    assert row(1, Journal.open(tmp_path, {"seed": 1}, resume=False)) == row(1, None)
    assert row(1, Journal.open(tmp_path, {"seed": 1}, resume=True)) == row(1, None)


def test_a_worker_that_dies_is_reported_in_a_sentence():
    with pytest.raises(faslab.InputError, match="worker was killed"):
        list(Runner(1, workers=2).map(os._exit, [1]))


def test_the_percentile_is_that_of_the_sorted_errors(rng):
    errors_deg = rng.rayleigh(0.1, 400)
    exact_deg = np.quantile(errors_deg, 0.95, method="inverted_cdf")
    assert figures(tally_of(errors_deg))["p95_deg"] == pytest.approx(exact_deg, rel=0.003)


def test_the_intervals_cover_the_truth_about_19_times_in_20(rng):
    rows = [figures(tally_of(rng.rayleigh(1.0, 120))) for _ in range(200)]
    rmse, p95 = math.sqrt(2), stats.rayleigh.ppf(0.95)
    assert 0.9 < np.mean([r["rmse_low_deg"] < rmse < r["rmse_high_deg"] for r in rows]) < 0.99
    assert 0.92 < np.mean([r["p95_low_deg"] < p95 < r["p95_high_deg"] for r in rows]) < 1


@pytest.mark.parametrize("events", [0, 3, 20])
def test_a_share_has_the_exact_binomial_interval(events):
    assert share_interval(events, 20) == pytest.approx(stats.binomtest(events, 20).proportion_ci())


def test_text_stays_text_in_a_spreadsheet():
    assert to_csv([{"a": "=1+1", "b": math.nan}, {"c": -1.5}]) == "a,b,c\n'=1+1,,\n,,-1.5\n"
