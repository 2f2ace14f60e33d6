import json

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import fas
import faslab
from hil.policies.codebook import Index

DEADLINE = {"frame.coherence_time": "2 s"}


@pytest.fixture(scope="module")
def book(tmp_path_factory):
    path = tmp_path_factory.mktemp("codebook") / "book.json"
    faslab.build_codebook(faslab.example_setup(DEADLINE), sectors=1, bearings=2, moves=3).save(path)
    return path


def run(path, trials=1, **values):
    return faslab.run(faslab.example_setup({"frame.codebook": str(path)} | values), trials)


def test_a_codebook_stands_in_for_the_solve_and_loses_little(book, monkeypatch):
    online = faslab.run(faslab.example_setup(DEADLINE), 3).summary
    monkeypatch.setattr(fas, "design_layout", None)
    monkeypatch.setattr(fas, "plan_move", None)
    stored = run(book, 3, **DEADLINE).summary
    assert (stored.moved_fraction, stored.deadline_misses) == (1, 0)
    assert stored.crb_deg < 1.25 * online.crb_deg


def test_one_codebook_serves_every_deadline(book):
    summaries = [run(book, **{"frame.coherence_time": f"{s} s"}).summary for s in (0.13, 2, 30)]
    assert [summary.moved_fraction for summary in summaries] == [0, 1, 1]
    assert not any(summary.deadline_misses for summary in summaries)
    assert summaries[0].crb_deg > summaries[1].crb_deg > summaries[2].crb_deg


@pytest.mark.parametrize(
    ("key", "value"),
    [
        ("array.frequency", "3.6 GHz"),
        ("array.min_spacing", "0.3 lambda"),
        ("actuator.speed", "100 mm/s"),
        ("actuator.kind", "pixel"),
        ("frame.sources", 1),
    ],
)
def test_a_codebook_for_another_setup_is_refused(book, key, value):
    with pytest.raises(faslab.InputError, match=f"another {key}"):
        run(book, **{key: value})


def through_the_seed(document):
    for page in document["pages"]:
        page["options"][-1]["paths"][0]["waypoints_m"].insert(1, [0.0, 0.0])
        page["options"][-1]["paths"][0]["delay_s"] = 9.0


@pytest.mark.parametrize(
    ("damage", "message"),
    [
        (lambda document: document.update(format_version=2), "Upgrade"),
        (lambda document: document.pop("conditions"), "not a codebook"),
        (lambda document: document["pages"].pop(), "missing or damaged"),
        (lambda document: document["pages"][0]["options"][1]["paths"][0].update(port=1), "damaged"),
        (through_the_seed, "minimum spacing"),
    ],
)
def test_a_damaged_codebook_moves_nothing(book, tmp_path, damage, message):
    document = json.loads(book.read_text())
    damage(document)
    (tmp_path / "book.json").write_text(json.dumps(document))
    with pytest.raises(faslab.InputError, match=message):
        run(tmp_path / "book.json")


def test_the_command_writes_a_file_that_is_found_beside_the_setup(cli, setup_file):
    pixels = ("--set", "actuator.kind=pixel", "--json")
    out = setup_file.with_name("book.json")
    built = cli("codebook", setup_file, "--out", out, "--sectors", 1, "--bearings", 0, *pixels)
    assert built.json["moves"] == 1
    assert cli("run", setup_file, "--set", "frame.codebook=book.json", *pixels).json["frames"][0][
        "moved"
    ]


@given(st.integers(1, 5), st.integers(1, 6), st.data())
def test_a_pages_prior_has_that_pages_bearing(sectors, bearings, data):
    index = Index(sectors, bearings)
    address = data.draw(st.sampled_from([a for a in index.addresses() if a.bearing is not None]))
    found = [index.address(uv.tolist()) for uv in index.prior(address, 2, 15, 0.4).uv]
    assert {other.bearing for other in found} == {address.bearing}
    assert set(found) <= set(index.addresses())
    if np.hypot(*(np.abs(2 * np.add(address[:2], 0.5) - sectors) + 1)) <= sectors:  # all visible
        assert set(found) == {address}
