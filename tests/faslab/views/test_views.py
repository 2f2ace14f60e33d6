"""Every result prints briefly, draws on the axes that it is given, and keeps text as text."""

import sys
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from matplotlib.figure import Figure

import fas
import faslab
from calib.verifying.findings import Finding
from fas.presenting import Presentable, Tabular
from faslab.results.trails import trails_of_frames
from faslab.views.cards import card
from faslab.views.plots import drawings
from faslab.views.records import records
from tests.paper import UV

MARKUP = "<img src=x>$a$"
SMALL = {"array.seed_side": 2, "array.free_ports": 2, "frame.sources": 1}
SMALL |= {"array.region": ["4 lambda"] * 2, "scene.sources": [{"u": 0.3, "v": 0.2}]}


@pytest.fixture(scope="module")
def run():
    return faslab.run(faslab.example_setup(), trials=3)


@pytest.fixture(scope="module")
def results(run, tmp_path_factory):
    """Calibrations and two of the studies are shown in the notebooks."""
    setup, trial = faslab.example_setup(SMALL), run.trials[0]
    silent = faslab.run(setup.with_values({"scene.sources": [], "frame.sources": "auto"}))
    with faslab.record_track() as record:
        record.follow(faslab.track(setup, 0.2))
    track = faslab.Track(record.history.updates)
    look = trial.frame.looks[0]
    finding = Finding("cable", 3, "It has changed.")
    return [
        *(run, run.summary, run.estimates, trial, trial.score, silent, silent.estimates[0]),
        *(trial.frame.estimate, trial.frame.survey, trial.frame.plan),
        *(setup, faslab.design(setup), faslab.dry_run(setup), faslab.check(setup)),
        *(record, track, track[-1], track.summary, faslab.Track(), faslab.Estimates()),
        fas.Design(trial.frame.plan.target_m, 1.0, ()),
        faslab.Demo(None, run, run, tmp_path_factory.getbasetemp()),
        faslab.Recording(look.aperture.positions_m, 3.5e9, look.frames),
        faslab.Verification((finding,), (), 1e-4, None, 1.0),
        faslab.build_codebook(setup, sectors=1, moves=2),
        faslab.run_study(faslab.SweepStudy({"scene.snr_db": [5, 15]}), setup, trials=2, workers=1),
    ]


def test_every_result_prints_draws_and_tabulates(results):
    for result in results:
        assert repr(result) == str(result)
        assert repr(result).startswith(f"<{type(result).__name__}: ")
        assert len(repr(result)) < 140
        assert result._repr_html_().startswith("<div")
        for kind in drawings(result):
            axes = Figure().subplots()
            assert result.plot(ax=axes, kind=kind) is axes
            assert axes.get_xlabel() or axes.texts
        if isinstance(result, Tabular):
            assert len(result.to_dataframe().columns) > 2


def subclasses(base):
    return [each for direct in base.__subclasses__() for each in (direct, *subclasses(direct))]


def test_no_result_lacks_a_view():
    for result_type in set(subclasses(Presentable)) - {Tabular}:
        for view in (card, drawings, *[records] * issubclass(result_type, Tabular)):
            assert view.dispatch(result_type) is not view.dispatch(object), result_type


def test_a_run_shows_its_own_figures(run):
    errors_deg = [np.sqrt(np.mean(trial.score.error_deg**2)) for trial in run.trials]
    dots = run.plot(Figure().subplots()).lines[0]
    np.testing.assert_allclose(dots.get_ydata(), errors_deg)
    np.testing.assert_allclose(run.to_dataframe()["error_deg"], errors_deg)
    assert f"RMSE {np.sqrt(np.mean(np.square(errors_deg))):.3g}°" in repr(run)
    second = run.estimates.to_dataframe().query("frame == 2")
    np.testing.assert_array_equal(second[["u", "v"]], run.trials[1].frame.estimate.uv)


def test_a_doubt_is_never_hidden(run):
    doubted = replace(run.estimates[0], doubts=(fas.Doubt.AMBIGUOUS,))
    assert "ambiguous" in repr(doubted)
    assert "grating lobe" in doubted._repr_html_()
    assert "ambiguous" in doubted.plot(Figure().subplots()).get_title()
    assert set(doubted.to_dataframe()["doubts"]) == {"ambiguous"}
    assert "1 doubtful" in repr(faslab.Estimates([doubted, run.estimates[1]]))


def test_a_users_text_stays_text():
    named = faslab.Recording([[0, 0], [1, 0]], 1e9, [np.eye(2)], name=MARKUP)
    study = faslab.StudyResult(MARKUP, [[MARKUP], [MARKUP]], [])
    for result in (named, study, faslab.example_setup({"calibration.file": MARKUP})):
        assert "&lt;img" in result._repr_html_()
        assert "<img" not in result._repr_html_()


def test_a_wrong_plot_is_named(run):
    with pytest.raises(faslab.InputError, match=r"choose from error, .*layout"):
        run.plot(kind="layuot")
    with pytest.raises(TypeError, match="ax must be an Axes or None, not a Figure"):
        run.plot(Figure())


def test_only_a_dataframe_needs_pandas(run, monkeypatch):
    monkeypatch.setitem(sys.modules, "pandas", None)
    assert "RMSE" in run._repr_html_()
    with pytest.raises(ImportError, match="needs pandas"):
        run.to_dataframe()


@given(st.lists(st.booleans(), min_size=1, max_size=8))
def test_a_source_keeps_its_trail_whichever_is_the_stronger(swaps):
    orders = [UV[::-1] if swap else UV for swap in swaps]
    frames = [fas.Estimate(uv, 1e-8 * np.eye(4), np.eye(2)) for uv in orders]
    trails = trails_of_frames(enumerate(frames))
    for trail, uv in zip(trails, orders[0], strict=True):
        np.testing.assert_array_equal(trail.uv, [uv] * len(swaps))
        polar_margin_deg = 1.96 * np.degrees(1e-4 / np.sqrt(1 - uv @ uv))
        np.testing.assert_allclose(trail.margins_deg[0], polar_margin_deg)
