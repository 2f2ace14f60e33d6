import tracemalloc

import pytest

import faslab
from faslab.setup.sizes import design_bytes
from faslab.setup.toml_limits import parse_toml

DOTTED = ".".join("a" * 20_000)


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
        ["--trials=1000000", "--set=array.free_ports=55"],
        ["--set=design.starts=1024", "--set=design.prior_samples=1024"],
        [
            "--set=design.prior_samples=1024",
            "--set=array.free_ports=91",
            "--set=design.criterion=hybrid",
        ],
        ["--set=design.starts=1024", "--set=array.free_ports=247", "--set=design.prior_samples=1"],
        ["--set=frame={fill_time = true, max_snapshots = 1000000}", "--set=array.free_ports=55"],
        [f"--set=scene={{{DOTTED} = 1}}"],
        [f"--set={DOTTED}=1"],
    ],
    ids=range(14),
)
def test_input_past_a_limit_is_refused_before_it_is_run(cli, setup_file, options):
    outcome = cli("run", setup_file, *options)
    assert outcome.status == 2
    assert "limit of" in outcome.stderr


@pytest.mark.parametrize(
    "text",
    [
        f"{DOTTED} = 1",
        f"[{DOTTED}]",
        " . ".join(["'#'", '"\\""'] * 10_000) + " = 1",
        f"title = “curly”\n{DOTTED} = 1",
        f"a = {'[' * 20_000}",
        f"a = [{'1,' * 20_000}]",
        f"a = '{'1' * 20_000}'",
        "#" * 2**20,
        f"a = [{('[' + '1,' * 1000 + '],') * 40}]",
    ],
    ids=range(9),
)
def test_a_file_past_a_limit_is_refused_in_little_memory(setup_file, text):
    setup_file.write_text(text, encoding="utf-8")

    def load():
        with pytest.raises(faslab.InputError, match=r"setup\.toml.*limit of"):
            faslab.load_setup(setup_file)

    assert peak_bytes(load) < 20e6


def test_dots_in_text_and_comments_are_no_key():
    dots = DOTTED[:99]
    text = f'# {dots}\na = \'{dots}\'\nb = """\n"{dots}"""\nc = [{"0.5, " * 99}]'
    assert parse_toml(text) == {"a": dots, "b": f'"{dots}', "c": [0.5] * 99}


def many(unit=""):
    return ",".join(f"{number}{unit}" for number in range(1, 200))


@pytest.mark.parametrize(
    "command",
    [
        "codebook --sectors=32 --bearings=32 --moves=64",
        f"study sweep --vary=frame.seed_snapshots={many()} --vary=frame.refine_snapshots={many()}",
        f"study sweep --vary=frame.seed_snapshots={many()} --trials=1000000",
        f"study latency --drift={many('deg/s')} --speed={many('m/s')}",
        f"study robustness --size={many('um')} --trials=1000000",
    ],
    ids=range(5),
)
def test_options_that_multiply_past_a_limit_are_refused(cli, setup_file, command):
    outcome = cli(*command.split(), setup_file, "--out", setup_file.with_name("out"))
    assert outcome.status == 2
    assert "limit of" in outcome.stderr


def test_the_estimate_of_a_designs_memory_is_cautious_but_near():
    setup = faslab.example_setup({"design.starts": 64, "scene.snr_db": -20})
    estimate = design_bytes(setup.array, setup.design)
    assert estimate / 4 < peak_bytes(lambda: faslab.design(setup)) < estimate


@pytest.mark.parametrize(
    "values",
    [
        {"design.prior_samples": 256},
        {"design.criterion": "hybrid", "actuator.position_error": "1 mm", "array.free_ports": 16},
        {"actuator": {"preset": "pixel"}, "design.prior_samples": 64},
        {"design.coarray_width": "100 lambda"},
    ],
    ids=["samples", "hybrid", "sites", "co-array"],
)
def test_nothing_but_the_starts_and_the_ports_adds_much_to_it(values):
    setup = faslab.example_setup(values)
    assert peak_bytes(lambda: faslab.design(setup)) < design_bytes(setup.array, setup.design)


def peak_bytes(work):
    tracemalloc.start()
    try:
        work()
        return tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
