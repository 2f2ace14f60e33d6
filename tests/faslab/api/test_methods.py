from typing import get_args

import numpy as np
import pytest

import faslab
from faslab.reports.frame import spectra_plot
from faslab.setup.tables.method import Name
from tests.paper import WAVELENGTH_M

SECTOR = {"method.sector_centre": [0.235, 0.135], "method.sector_size": [0.6, 0.48]}


def run(name, trials=2, **values):
    return faslab.run(faslab.example_setup({"method.name": name, **SECTOR, **values}), trials)


@pytest.mark.parametrize("name", get_args(Name))
def test_every_method_has_the_same_budget_and_comes_near_its_bound(name):
    result = run(name, **{"scene.snr_db": 20})
    frame = result.trials[0].frame
    assert sum(look.n_snapshots for look in frame.looks) == 300
    assert frame.looks[-1].aperture.channels == (9 if name == "seed_only" else 16)
    assert frame.moved == (not result.setup.method.takes_one_look)
    assert result.summary.rmse_deg < 3 * result.summary.crb_deg


@pytest.mark.parametrize(("name", "crb_deg"), [("upa", 0.1726), ("sparse_ml", 0.0517)])
def test_the_frozen_arrays_have_their_known_bounds_and_spend_no_time_deciding(name, crb_deg):
    summary = run(name).summary
    assert summary.crb_deg == pytest.approx(crb_deg, abs=1e-4)
    assert summary.mean_frame_s == pytest.approx(300 * 100e-6)


def test_random_layouts_differ_between_frames_and_repeat_between_runs():
    first, again = ([t.frame.plan.target_m for t in run("random").trials] for _ in range(2))
    assert np.array_equal(first, again)
    assert not np.allclose(*first)


def test_a_sector_prior_gives_one_layout_whatever_the_scene():
    elsewhere = {"scene.sources": [{"u": 0.1, "v": 0.3}, {"u": 0.4, "v": 0.0}]}
    runs = (run("fas", 1, **{"method.prior": "sector"}, **scene) for scene in ({}, elsewhere))
    assert np.array_equal(*(each.trials[0].frame.plan.target_m for each in runs))


def test_an_all_movable_array_moves_seed_ports_too():
    routes = run("all_movable", 1).trials[0].frame.plan.routes
    assert min(route.index for route in routes) < 9


def test_algorithm_one_has_the_papers_gate_unless_another_is_named():
    weak = {"scene.snr_db": -3, "method.prior": "sector"}
    assert run("seeded_fas_ml", **weak).summary.moved_fraction == 0
    assert run("seeded_fas_ml", **weak, **{"frame.gate": "region"}).summary.moved_fraction == 1


def test_the_sparse_grid_shrinks_to_fit_a_small_region():
    setup = faslab.example_setup({"method.name": "sparse_ml", "array.region": ["3 lambda"] * 2})
    assert setup.constraints().standby_m.max() == pytest.approx(3 * WAVELENGTH_M)


@pytest.mark.parametrize(
    ("assignments", "message"),
    [
        (["method.name=upa_mle"], "method.name"),
        (["method.name=sparse_ml", "method.sparse_pitch=5 lambda"], "method.sparse_pitch"),
        (["method.actuated_ports=17"], "method.actuated_ports"),
        (["method.sector_centre=[1, 1]"], "centre must be visible"),
        (["method.sector_size=[0, 1]"], "width and height"),
    ],
)
def test_a_bad_method_is_named(cli, setup_file, assignments, message):
    outcome = cli("run", setup_file, *(part for text in assignments for part in ("--set", text)))
    assert outcome.status == 2
    assert message in outcome.stderr


def test_a_baseline_run_writes_its_report(cli, setup_file, tmp_path):
    arguments = ("--trials", 2, "--set", "method.name=sparse_music", "--out", tmp_path, "--json")
    assert cli("run", setup_file, *arguments).json["summary"]["moved_fraction"] == 0
    assert (tmp_path / "report.html").stat().st_size > 0


@pytest.mark.parametrize("name", ["seed_only", "upa", "sparse_ml"])
def test_design_gives_the_array_and_bound_that_a_one_look_method_runs_with(name):
    ran = run(name, 1)
    designed = faslab.design(ran.setup)
    assert np.array_equal(designed.layout_m, ran.trials[0].frame.plan.target_m)
    assert designed.crb_deg == designed.seed_crb_deg == pytest.approx(ran.summary.crb_deg)
    assert designed.great_circle_crb_deg == pytest.approx(ran.summary.great_circle_crb_deg)
    assert not designed.oracle


def test_design_lists_a_frozen_arrays_ports_and_refuses_a_random_one(cli, setup_file):
    assert "321.2" in cli("design", setup_file, "--set", "method.name=sparse_ml").stdout
    outcome = cli("design", setup_file, "--set", "method.name=random")
    assert (outcome.status, outcome.stdout) == (2, "")
    assert "none to design" in outcome.stderr


def test_the_report_draws_the_estimate_that_a_baseline_gave():
    frame = run("upa_music", 1, **{"scene.snr_db": -5}).trials[0].frame
    lines = spectra_plot(frame, np.zeros((0, 2))).figure.axes[0].lines
    [crosses] = (line for line in lines if line.get_label() == "estimate")
    assert np.array_equal(crosses.get_xydata(), frame.estimate.uv)
