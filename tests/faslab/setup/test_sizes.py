import pytest


@pytest.mark.parametrize(
    "options",
    [
        ["--set=array.free_ports=1000000000"],
        ["--set=array.seed_side=100000"],
        ['--set=array.region=["1000 m", "1000 m"]'],
        ["--set=frame.seed_snapshots=1e12"],
        ["--set=frame.refine_snapshots=1000000", "--set=array.free_ports=55"],
        [f"--set=scene.sources=[{'{u = 0, v = 0},' * 65}]"],
        ["--trials=1000000000000"],
    ],
    ids=range(7),
)
def test_input_past_a_limit_is_refused_before_it_is_run(cli, setup_file, options):
    outcome = cli("run", setup_file, *options)
    assert outcome.status == 2
    assert "limit of" in outcome.stderr
