from dataclasses import replace

import numpy as np
import pytest

import fas
import faslab
from faslab.studies import runner
from hil.policies.reuse import Designs, fingerprint

QUICK = {"design.starts": 6, "design.prior_samples": 2}


def conduct(study, monkeypatch, most, values=()):
    """The rows, and how many layouts were solved for, with room to share so many results."""
    solved, solve = [], fas.design_layout
    with monkeypatch.context() as patch:
        patch.setattr(runner, "_DESIGNS", Designs(most))
        patch.setattr(fas, "design_layout", lambda *problem: solved.append(1) or solve(*problem))
        setup = faslab.example_setup(QUICK | dict(values))
        return faslab.run_study(study, setup, trials=2, workers=1).rows, len(solved)


@pytest.mark.parametrize(
    "study",
    [
        faslab.RobustnessStudy(["gaussian"], [0.001]),
        faslab.LatencyStudy([0.5, 8], actuators=["pixel"], speeds_m_s=[0.4]),
    ],
    ids=lambda study: study.name,
)
def test_sharing_saves_work_and_changes_no_figure(study, monkeypatch):
    (alone, each), (shared, fewer) = (conduct(study, monkeypatch, most) for most in (0, 100))
    assert fewer < each
    np.testing.assert_equal(shared, alone)


def test_nothing_is_shared_where_the_computing_is_timed(monkeypatch):
    study = faslab.SweepStudy({"frame.coherence_time": ["100 s", "200 s"]})
    charged, timed = (
        conduct(study, monkeypatch, 100, {"frame.compute_time": time})[1]
        for time in ("20 ms", "measured")
    )
    assert timed >= 2 * charged


def test_a_fingerprint_follows_the_contents_and_trusts_nothing_that_it_cannot_read():
    manifold = fas.Manifold(3e9, gains=np.ones(4, complex))
    assert fingerprint(manifold) == fingerprint(replace(manifold, gains=np.ones(4, complex)))
    assert fingerprint(manifold) != fingerprint(replace(manifold, gains=np.full(4, 1j)))
    assert fingerprint(bytearray(1)) != fingerprint(bytearray(1))
