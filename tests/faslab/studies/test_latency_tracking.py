import math

import pytest

import faslab
from faslab.studies.latency import tracking
from faslab.studies.rows import select
from tests.served import SMALL


def test_the_study_says_how_fast_tracked_sources_may_move(tmp_path, monkeypatch):
    monkeypatch.setattr(tracking, "_SETTLING_LOOKS", 5)
    monkeypatch.setattr(tracking, "_SCORED_LOOKS", 15)
    values = {"actuator": {"preset": "pixel"}, "design.starts": 4, "frame.snapshot_period": "1 ms"}
    setup = faslab.example_setup(SMALL | values | {"track.snapshots": 100})
    study = faslab.LatencyStudy([1], actuators=["setup"], track_rates_deg_s=[0.5])
    result = faslab.run_study(study, setup, trials=1, workers=1)
    found = result.findings["tracking"]
    [own], [compact] = (select(found["rows"], method=name) for name in ("fas", "upa"))
    assert own["great_circle_rmse_deg"] < compact["great_circle_rmse_deg"] / 2
    assert "up to 0.5°/s, the fastest tried" in result.verdict


@pytest.mark.parametrize(("holds", "expected_deg_s"), [(True, 10**1.5), (False, 10)])
def test_the_limit_is_where_the_errors_cross_or_the_track_is_last_held(holds, expected_deg_s):
    def row(method, rate_deg_s, error_deg, holds=True):
        labels = {"actuator": "setup" if method == "fas" else None, "method": method}
        figures = {"great_circle_rmse_deg": error_deg, "holds": holds, "deployed_s": 6.0}
        return labels | figures | {"rate_deg_s": rate_deg_s}

    rows = [
        row("fas", 10, 0.05),
        row("fas", 100, 0.2, holds),
        row("upa", 10, 0.1),
        row("upa", 100, 0.1),
    ]
    fastest = tracking.fastest(rows, "setup")
    assert math.isclose(fastest["rate_deg_s"]["value"], expected_deg_s)
    assert fastest["passing_rate_deg_s"] == 5
