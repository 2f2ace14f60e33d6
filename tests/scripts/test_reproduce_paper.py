"""A small version of each of the paper's results, and the verdicts that docs/paper.md gives."""

import csv
import functools
import sys

import numpy as np
import pytest
import reproduce_paper
from reproduction import RESULTS
from reproduction.lab import SOURCES, Effort, Lab

from faslab.studies.runner import Runner

LAB = Lab(Effort(trials=8, solved_trials=2, table_factor=8, thorough=False), Runner(1, workers=1))


@functools.cache
def result(name):
    return RESULTS[name](LAB)


def values(name, column, **labels):
    rows = [row for row in result(name).rows if labels.items() <= row.items()]
    assert rows
    return np.array([row[column] for row in rows])


def falls(series):
    return len(series) > 1 and np.all(np.diff(series) < 0)


@pytest.mark.parametrize("name", RESULTS)
def test_each_result_has_rows_and_something_drawn(name):
    assert result(name).rows
    assert all(axes.has_data() for axes in result(name).figure.axes)


def test_free_ports_go_to_the_edges_and_the_seed_stays():
    standby, layout = (
        np.column_stack([values("geometry", f"{state}{axis}_lambda") for axis in "xy"])
        for state in ("standby_", "")
    )
    assert np.array_equal(layout[:9], standby[:9])
    assert np.sum(np.minimum(layout, 12 - layout)[9:].min(axis=1) < 0.5) >= 6
    assert len(result("geometry").annexes["coarray"]) <= 16 * 15 + 1


def test_the_seed_has_one_broad_basin_and_the_moved_array_two_narrow_peaks():
    u, v, seed_db, moved_db = (values("spectra", c) for c in ("u", "v", "seed_db", "moved_db"))
    first, second, midway = (
        np.hypot(u - uv[0], v - uv[1]).argmin() for uv in (*SOURCES.uv, SOURCES.uv.mean(axis=0))
    )
    assert seed_db[midway] > 15 > moved_db[midway]
    assert min(moved_db[first], moved_db[second]) > 30
    assert np.sum(seed_db > 10) > 10 * np.sum(moved_db > 10)


def test_only_the_fas_gains_from_area_and_its_movement_penalty_holds_it_back():
    assert all(np.ptp(values("area", "crb_deg", method=m)) < 1e-9 for m in ("upa_ml", "sparse_ml"))
    assert falls(values("area", "crb_deg", method="seeded_sector"))
    penalised, free = values("area", "prior_crb_deg", side_lambda=20)[-2:]
    assert penalised > 1.3 * free


def test_travel_lowers_both_bounds_and_the_error_follows():
    prior, pair, rmse = (
        values("movement", column, method="seeded_sector")
        for column in ("prior_crb_deg", "crb_deg", "rmse_deg")
    )
    assert all(map(falls, (prior, pair, rmse)))
    assert rmse == pytest.approx(pair, rel=0.4)


@pytest.mark.parametrize("name", ["snr", "snapshots"])
def test_more_signal_helps_every_array_and_the_gap_between_them_stays(name):
    methods = "upa_ml", "sparse_ml", "seeded_sector_region_gate"
    rmse_deg = np.array([values(name, "rmse_deg", method=method) for method in methods])
    assert all(map(falls, rmse_deg))
    assert all(map(falls, rmse_deg.T))


@pytest.mark.parametrize(
    ("name", "point"), [("snr", {"snr_db": 0}), ("separation", {"separation_deg": 0.5})]
)
def test_the_papers_gate_refuses_where_ours_moves_and_gains(name, point):
    def at(method, column):
        return values(name, column, method=method, **point)[0]

    assert (at("seeded_sector", "moved_fraction"), at("faslab", "moved_fraction")) == (0, 1)
    assert at("seeded_sector", "rmse_deg") > 3 * at("faslab", "rmse_deg")


def test_direct_music_breaks_down_only_on_close_sources():
    close, apart = values("separation", "relative_rmse", method="music_sector")
    assert close > 10
    assert apart == pytest.approx(1, abs=0.25)


def test_the_table_has_the_papers_frozen_rows_and_beats_its_fas_rows():
    found = {row["method"]: row["rmse_deg"] for row in result("table").rows}
    assert found.pop("seeded_fas_ml") <= 0.0353
    assert found.pop("fas_music") <= 0.0357
    assert found.pop("frame_crb") <= 0.0339
    papers = {"upa_music": 0.18, "upa_ml": 0.1719, "sparse_music": 0.054, "sparse_ml": 0.0538}
    assert found == pytest.approx(papers, rel=0.1)


def test_designed_ports_beat_random_ones_and_the_first_few_gain_most():
    upa, random, designed = (
        values("free_ports", "crb_deg", method=m) for m in ("upa_ml", "random", "seeded_sector")
    )
    assert np.all((upa > random)[1:] & (random > designed)[1:])
    assert designed[0] / designed[1] > designed[1] / designed[-1] > 1


def test_actuators_lower_the_bound_and_the_free_ports_give_most_of_the_gain():
    assert falls(values("actuated_ports", "prior_crb_deg", method="seeded_sector_free_travel"))
    none, _, free, every = values("actuated_ports", "prior_crb_deg", method="seeded_sector")
    assert (none - free) / (none - every) > 0.95
    assert np.all(values("actuated_ports", "achieved_m4") <= values("actuated_ports", "bound_m4"))


def test_a_larger_seed_resolves_at_a_lower_snr():
    small, middle, large = values("seed_size", "resolved", estimator="MUSIC").reshape(3, 2)
    assert middle[0] < 0.5 < large[0]
    assert small[1] < middle[1] == 1


def test_the_regularisers_trade_determinant_for_lags():
    upa, _, plain, _, proposed, _ = result("regulariser").rows
    assert plain["log_det"] > proposed["log_det"] > upa["log_det"]
    assert plain["lag_coverage"] < min(proposed["lag_coverage"], upa["lag_coverage"])


def test_the_seeded_search_nears_the_cost_of_the_seed_scan_only_without_its_second_scan():
    _, as_counted, with_a_tenth, _, global_ml = values("search_cost", "ratio", grid_side=512)
    assert as_counted < 1.01 < 1.3 < with_a_tenth < 1e5 < global_ml


def test_position_error_raises_the_error_and_its_tail():
    for column in ("rmse_deg", "p95_deg"):
        exact, shaken = values("position_error", column, method="seeded_sector")
        assert shaken > 3 * exact


def test_the_gain_is_positive_over_the_sector_but_uneven():
    gain_db = values("sector_gain", "gain_db")
    assert 0 < gain_db.min() < gain_db.max() - 6


def test_a_permanent_full_aperture_wins_under_every_shift():
    for method in ("seeded_sector_region_gate", "seeded_sector", "faslab"):
        assert np.all(values("prior_shift", "crb_ratio", method=method) < 1)
    assert np.all(values("prior_shift", "rmse_ratio", method="seeded_sector_region_gate") < 1)


def test_the_seed_confines_sources_that_it_cannot_part():
    assert values("gate", "passed", test="two separate MUSIC maxima").tolist() == [0, 1]
    assert values("gate", "passed", test="fas.RegionGate").tolist() == [1, 1]


def test_the_policy_comes_near_the_oracle():
    policy, selected, _, _, oracle = values("policy", "crb_deg")
    assert policy <= selected
    assert policy == pytest.approx(oracle, rel=0.2)


def script(monkeypatch, *arguments):
    monkeypatch.setattr(sys, "argv", ["reproduce_paper.py", *map(str, arguments)])
    reproduce_paper.main()


def test_the_script_writes_the_table_and_its_figure(monkeypatch, tmp_path):
    script(monkeypatch, "--only=table", "--quick", "--trials=2", "--workers=1", "--out", tmp_path)
    header, *rows = csv.reader((tmp_path / "table.csv").read_text().splitlines())
    assert header == ["method", "rmse_deg"]
    assert [method for method, _ in rows] == [
        *("upa_music", "upa_ml", "sparse_music", "sparse_ml"),
        *("fas_music", "seeded_fas_ml", "frame_crb"),
    ]
    assert (tmp_path / "table.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize(
    ("argument", "message"),
    [("--only=tabel", "table"), ("--trials=0", "at least 1 trial"), ("--seed=-1", "negative")],
)
def test_bad_arguments_end_in_a_sentence(argument, message, monkeypatch, tmp_path, capsys):
    with pytest.raises(SystemExit, match="2"):
        script(monkeypatch, argument, "--out", tmp_path)
    assert message in capsys.readouterr().err


def test_a_users_table_is_not_replaced(monkeypatch, tmp_path, capsys):
    (tmp_path / "table.csv").write_text("mine")
    with pytest.raises(SystemExit, match="2"):
        script(monkeypatch, "--only=table", "--out", tmp_path)
    assert "table.csv already exists" in capsys.readouterr().err
