import math
import re

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from faslab import InputError, example_setup, load_setup
from faslab.setup.loading import example_text
from faslab.setup.overrides import parse_assignment
from faslab.setup.quantities import parse_quantity
from tests.damage import damaged

CLEAN = example_text()
QUANTITIES = {
    ("frequency", 3.5e9): ["3.5GHz", "3.5 Ghz", "3,5 GHz", "3500 mhz", "3 500 000 kHz", "3.5e9Hz"],
    ("time", 1e-4): ["100 µs", "100μs", "100 usec", "0.1 mS", "100 microseconds", ".0001 s"],
    ("length", 0.05): ["50MM", "5 cm", "0,050 m", "0.5λ", "λ/2", "0.5*lambda", "0.5 wavelengths"],
    ("length", -0.0254): ["−1 in", " -25.4\u00a0mm "],
    ("speed", 0.2): ["200 mm/s", "12,000.0 mm / min", "2 lambda/sec"],
    ("acceleration", 1.0): ["1 m/s^2", "1000 mm/s²", "1 m/s2", "1 m/s/s", "1 m/s**2"],
    ("angle", 30.0): ["30°", "30 º", "30 degrees", f"{math.pi / 6} rad", "1800 arcmin"],
    ("angular rate", 0.5): ["0.5°/s", "30 deg/min"],
}


@pytest.mark.parametrize(
    ("text", "kind", "value"), [(text, *key) for key in QUANTITIES for text in QUANTITIES[key]]
)
def test_quantities_as_people_write_them(text, kind, value):
    assert parse_quantity(text, kind, wavelength_m=0.1) == pytest.approx(value)


@pytest.mark.parametrize(
    ("text", "kind", "cause"),
    [
        (3.5e9, "frequency", "not a number with a unit"),
        ("3.5e9", "frequency", "not a number with a unit"),
        ("3.5 mm", "frequency", "not a unit of frequency"),
        ("1 Hz", "angular rate", "not a unit of angular rate"),
        ("1 mm/s", "acceleration", "not a unit of acceleration"),
        ("1 mm/s^2", "speed", "not a unit of speed"),
        ("1 mm/m", "speed", "not a unit of speed"),
        ("1,000 mm", "length", "decimals or thousands"),
        ("1.2.3 mm", "length", "finite number"),
        ("1 2 mm", "length", "finite number"),
        ("1e308 km", "length", "finite number"),
        ("2 λ", "length", "wavelength is not known"),
    ],
)
def test_quantities_that_are_refused(text, kind, cause):
    with pytest.raises(InputError, match=cause):
        parse_quantity(text, kind)


@pytest.fixture
def load(tmp_path):
    def load(content):
        path = tmp_path / "setup.toml"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return load_setup(path)

    return load


SAVED_AS = {
    "byte-order mark": CLEAN.encode("utf-8-sig"),
    "UTF-16 with CRLF": CLEAN.replace("\n", "\r\n").encode("utf-16"),
    "code page": CLEAN.replace("100 us", "100 µs").encode("cp1252", errors="replace"),
    "symbols": CLEAN.replace(" lambda", "λ").replace("3.5 GHz", "3.5GHz").replace("^2", "²"),
    "decimal commas": CLEAN.replace("3.5 GHz", "3,5 GHz").replace("0.2 lambda", "0,2 lambda"),
    "case and spacing": CLEAN.replace("[array]", "\n\n[ Array ]").replace("snr_db", "\tSNR_dB"),
    "pasted from a page": re.sub(r'"([^"]*)"', r"“\1”", CLEAN).replace(" = ", "\u00a0= "),
    "a count in exponent form": CLEAN.replace("= 150", "= 1.5e2"),
}


@pytest.mark.parametrize("form", SAVED_AS)
def test_a_setup_as_people_save_it(load, form):
    assert dict(load(SAVED_AS[form])) == dict(example_setup())


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (f"Bench 2\n{CLEAN}", "line 1.*title or a comment with #"),
        (CLEAN.replace('"3.5 GHz"', "3.5 GHz"), "line.*need quotes"),
        (CLEAN.replace("snr_db = 15", "snr_db = 15,5"), "line.*decimal point"),
        (CLEAN + 'file = "C:\\Users\\lab"', "single quotes"),
        (CLEAN + "[Array]", "'array' is given twice"),
        (CLEAN.replace("seed_side", "seed-side"), "nearest known one is 'seed_side'"),
        (CLEAN.replace("= 150", "= 150.5"), "seed_snapshots.*integer"),
        ("a." * 2000 + "a = 1", "nests"),
    ],
    ids=range(8),
)
def test_what_is_wrong_is_named(load, content, cause):
    with pytest.raises(InputError, match=rf"setup\.toml.*{cause}"):
        load(content)


@given(content=damaged(re.sub(r" *#.*", "", CLEAN)))
def test_any_bytes_give_a_setup_or_our_error(tmp_path_factory, content):
    path = tmp_path_factory.getbasetemp() / "any.toml"
    path.write_bytes(content)
    try:
        setup = load_setup(path)
    except InputError:
        return
    assert 0 < setup.array.frequency_hz < math.inf


@given(damaged("1000.5 mm/s^2", "λ/2", "1,5e3 µm"), st.sampled_from(["length", "acceleration"]))
def test_any_text_gives_a_quantity_or_our_error(content, kind):
    try:
        value = parse_quantity(content.decode(errors="replace"), kind, 0.1)
    except InputError:
        return
    assert math.isfinite(value)


@given(damaged("scene.sources[2].u=0.3", 'array.region=["1 m", "2 m"]', "frame.sources=auto"))
def test_any_text_gives_an_assignment_or_our_error(content):
    try:
        setup = example_setup(dict([parse_assignment(content.decode(errors="replace"))]))
    except InputError:
        return
    assert setup.array.ports > 0


def test_a_script_may_set_numpy_values():
    source = {"u": np.float32(0.5), "v": np.int64(0)}
    values = {"array.free_ports": np.arange(5)[3], "scene.sources": [source]}
    setup = example_setup().with_values(values)
    assert (setup.array.ports, setup.scene.sources[0].uv) == (12, (0.5, 0))
