import numpy as np
import pytest

import fas
import faslab
from faslab.studies.runner import closed_loop

QUICK = {"design.starts": 6, "design.prior_samples": 2}


def test_frames_of_a_steady_scene_share_designs_at_no_cost_in_the_bound(monkeypatch):
    solves, solve = [], fas.design_layout
    monkeypatch.setattr(fas, "design_layout", lambda *given: solves.append(1) or solve(*given))
    shared = faslab.run(faslab.example_setup(QUICK), 12).summary
    assert 0 < len(solves) <= 6
    solves.clear()
    own = faslab.run(faslab.example_setup(QUICK | {"design.prior_rounding": 0}), 12).summary
    assert len(solves) == 12
    assert shared.crb_deg == pytest.approx(own.crb_deg, rel=0.1)


def test_a_layout_does_not_depend_on_the_frames_before_it():
    setup = faslab.example_setup(QUICK)
    forwards, backwards = closed_loop(setup), closed_loop(setup)
    layouts_m = {index: forwards(0, index).frame.plan.target_m for index in range(6)}
    for index in reversed(range(6)):
        assert np.array_equal(backwards(0, index).frame.plan.target_m, layouts_m[index])
