import math

import numpy as np
import pytest
from scipy import stats

import faslab
from faslab.studies.sufficiency import Question, more_trials


def test_a_ratio_needs_the_trials_of_a_normal_test():
    """A log ratio of 0.05, with a deviation of 0.6 a trial, takes (1.96 × 0.6 / 0.05)² of them."""
    ratio, half_width = math.exp(0.05), 1.96 * 0.6 / math.sqrt(40)
    question = Question.of_ratio("", 40, ratio, ratio * math.exp(half_width))
    assert question.needed == 554
    assert more_trials([question, Question.of_ratio("", 40, 0.5, 0.6)]) == 520


@pytest.mark.parametrize(("share", "limit"), [(0.0, 0.01), (0.1, 0.05), (0.04, 0.1)])
def test_a_share_needs_the_trials_of_a_binomial_test(share, limit):
    def p_value(trials):
        side = "less" if share < limit else "greater"
        return stats.binomtest(round(share * trials), trials, limit, alternative=side).pvalue

    needed = Question.of_share("", 20, share, limit).needed
    assert p_value(needed) < 0.025 < p_value(round(0.6 * needed))


def test_a_tie_and_a_limit_of_none_late_ask_for_no_endless_study():
    assert Question.of_ratio("", 50, 1.0, 1.15).needed < 2000
    assert Question.of_share("", 50, 0.1, 0.1).needed < 100_000
    assert Question.of_share("", 50, 0.0, 0.0).needed == 50


def test_a_study_near_its_threshold_asks_for_more_trials():
    setup = faslab.example_setup()

    def conduct(trials, max_rmse_deg):
        study = faslab.SweepStudy({"method.name": ["upa"]}, max_rmse_deg)
        return faslab.run_study(study, setup, trials=trials, workers=1)

    [row] = conduct(8, None).rows
    limit_deg = np.sqrt(row["rmse_deg"] * row["rmse_high_deg"])
    unsettled = conduct(8, limit_deg)
    assert 20 <= unsettled.document()["more_trials"] <= 40
    assert f"--trials {8 + unsettled.more_trials} --resume" in unsettled.verdict
    assert conduct(8, 10 * limit_deg).more_trials == conduct(8, limit_deg / 10).more_trials == 0
