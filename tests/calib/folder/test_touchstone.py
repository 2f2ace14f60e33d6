import pickle

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from calib.folder.touchstone import read_s_matrix, read_touchstone
from fas import InputError
from tests.damage import damaged

FREQUENCIES_HZ = np.linspace(3.4e9, 3.6e9, 5)
UNITS = {"Hz": 1, "kHz": 1e3, "MHz": 1e6, "GHz": 1e9}


def impedance_ohm(frequency_hz, ports=3):
    """Resonant elements in a row, whose coupling falls and turns with distance."""
    gap = np.abs(np.subtract.outer(np.arange(ports), np.arange(ports)))
    own = 60 + 150j * (frequency_hz / 3.5e9 - 1) + 5 * np.arange(ports)
    return np.where(gap, 12 * np.exp(-3j * gap * frequency_hz / 3.5e9) / np.maximum(gap, 1), own)


def s_matrix(frequency_hz, ohms=50, ports=3):
    z, identity = impedance_ohm(frequency_hz, ports) / ohms, np.eye(ports)
    return (z - identity) @ np.linalg.inv(z + identity)


def pair(value, form):
    size = 20 * np.log10(abs(value)) if form == "DB" else abs(value)
    first, second = (value.real, value.imag) if form == "RI" else (size, np.angle(value, deg=True))
    return f"{first:.10e} {second:.10e}"


def sweep_text(matrix=s_matrix, unit="GHz", form="RI", options="S", ohms=50):
    lines = ["! an array", f"# {unit} {options} {form} R {ohms}"]
    for frequency_hz in FREQUENCIES_HZ:
        rows = (" ".join(pair(value, form) for value in row) for row in matrix(frequency_hz))
        lines.append(f"{frequency_hz / UNITS[unit]:.4f} " + "\n".join(rows))
    return "\n".join(lines) + "\n"


def version_2(text, ports=3, keywords=""):
    comment, options, data = text.split("\n", 2)
    return (
        f"{comment}\n[Version] 2.0\n{options}\n[Number of Ports] {ports}\n{keywords}"
        f"[Number of Frequencies] 5\n[Network Data]\n{data}[End]\n"
    )


@pytest.fixture
def read(tmp_path):
    def read(content, name="array.s3p", frequency_hz=3.5e9, ports=None):
        path = tmp_path / name
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return read_s_matrix(path, frequency_hz, ports)

    return read


@pytest.mark.parametrize("unit", UNITS)
@pytest.mark.parametrize("form", ["RI", "MA", "DB"])
def test_every_unit_and_format_gives_the_same_matrix(read, unit, form):
    assert read(sweep_text(unit=unit, form=form)) == pytest.approx(s_matrix(3.5e9), abs=1e-8)


@pytest.mark.parametrize(
    "content",
    [
        sweep_text(lambda f: s_matrix(f, 75), ohms=75),
        sweep_text(lambda f: impedance_ohm(f) / 75, options="Z", ohms=75),
        sweep_text(lambda f: np.linalg.inv(impedance_ohm(f) / 75), options="Y", ohms=75),
        version_2(sweep_text()),
        version_2(sweep_text(impedance_ohm, options="Z")),
        version_2(sweep_text(lambda f: np.linalg.inv(impedance_ohm(f)), options="Y")),
        version_2(sweep_text(lambda f: s_matrix(f, 75)), keywords="[Reference] 75 75\n75\n"),
        version_2(
            sweep_text(lambda f: [row[i:] for i, row in enumerate(s_matrix(f))]),
            keywords="[Matrix Format] Upper\n",
        ),
        sweep_text().replace("GHz S RI R 50", "r 50 ri ghz"),
        sweep_text(form="MA").replace("GHz S MA R 50", ""),
        sweep_text().replace(".", ","),
        sweep_text().replace(" ", "\t").replace("\n", "\r\n").encode("utf-16"),
        sweep_text().replace("an array", "50 µm").encode("cp1252"),
        sweep_text().rstrip(),
    ],
    ids=range(14),
)
def test_other_ways_to_write_the_same_network(read, content):
    assert read(content) == pytest.approx(s_matrix(3.5e9), abs=1e-8)


def test_two_ports_are_listed_by_column_unless_the_file_says_otherwise(read):
    line = "3.5 0.1 0 0.21 0 0.22 0 0.3 0\n"
    assert read(f"# GHz S RI R 50\n{line}", "pair.S2P")[1, 0] == 0.21
    by_row = "[Version] 2.0\n# GHz S RI\n[Number of Ports] 2\n[Two-Port Data Order] 12_21\n"
    assert read(f"{by_row}[Network Data]\n{line}", "pair.ts")[0, 1] == 0.21


@pytest.mark.parametrize("delay_s", [0, 6e-9])
def test_a_frequency_between_points_is_interpolated_even_behind_cables(read, delay_s):
    def seen(frequency_hz):
        return s_matrix(frequency_hz) * np.exp(-2j * np.pi * frequency_hz * delay_s)

    for frequency_hz in (3.41e9, 3.523e9):
        found = read(sweep_text(seen), frequency_hz=frequency_hz)
        assert found == pytest.approx(seen(frequency_hz), abs=2e-4)


@pytest.mark.parametrize(
    ("content", "arguments", "cause"),
    [
        (sweep_text(), {"frequency_hz": 2.4e9}, "outside the sweep.*3.4 GHz to 3.6 GHz"),
        (sweep_text(), {"ports": 16}, "3 ports, but the array .* has 16"),
        (sweep_text(), {"name": "array.s4p"}, "another number of ports"),
        (sweep_text(), {"name": "array.s1p"}, "another number of ports"),
        (sweep_text(), {"name": "array.s2p"}, "another number of ports"),
        (sweep_text(), {"name": "array.txt"}, "number of ports is not stated"),
        (sweep_text(), {"name": "array.s99999p"}, "limit"),
        (sweep_text()[:-200], {}, "cut short"),
        (sweep_text()[:-6], {}, "cut short"),
        (version_2(sweep_text()).rsplit("3.6000", 1)[0], {}, "cut short"),
        (sweep_text().replace("3.4500", "oops"), {}, "'oops' where a number"),
        (sweep_text(lambda f: 9 * s_matrix(f)), {}, "not passive"),
        (sweep_text(lambda f: np.tril(s_matrix(f))), {}, "not reciprocal"),
        (pickle.dumps({"s": 1}, protocol=0), {}, "no option line"),
    ],
    ids=range(14),
)
def test_refusals_name_the_file_and_the_cause(read, content, arguments, cause):
    with pytest.raises(InputError, match=rf"array\..*{cause}"):
        read(content, **arguments)


@given(content=damaged(sweep_text(), version_2(sweep_text())), ports=st.integers(1, 3))
def test_any_bytes_give_a_matrix_or_our_error(tmp_path_factory, content, ports):
    path = tmp_path_factory.getbasetemp() / f"any.s{ports}p"
    path.write_bytes(content)
    try:
        s = read_s_matrix(path, 3.51e9)
    except InputError:
        return
    assert np.linalg.norm(s, 2) < 1.1


@pytest.mark.parametrize(
    ("name", "cause"),
    [
        ("Agilent_E5071B.s4p", None),
        ("cst_example_4ports.s4p", None),
        ("ex_6.ts", None),
        ("hfss_19.2.s8p", None),
        ("hfss_2x2_patch_26GHz.s4p", None),
        ("LWA1_9XA_10YA_11.Nov.2022.20.00.s2p", None),
        ("ntwk.s32p", None),
        ("190ghz_tx_measured.S2P", "not (passive|reciprocal)"),
        ("BFU520_05V0_010mA_NF_SP.s2p", "not passive"),
        ("helic_example_6ports_V2.ts", "not passive"),
        ("RS_ZVR_1.20_beta_f.s2p", "not passive"),
        ("test_multiport.s16p", "port 1 has no positive real part"),
    ],
)
@pytest.mark.filterwarnings("ignore")
def test_files_from_instruments_and_solvers(shared, name, cause):
    from skrf import Network

    path, network = shared / "data" / "touchstone" / name, Network(s_def="traveling")
    network.read_touchstone(str(path))
    assert read_touchstone(path).s == pytest.approx(network.s)
    middle = len(network.f) // 2
    if cause:
        with pytest.raises(InputError, match=cause):
            read_s_matrix(path, network.f[middle])
    else:
        network.renormalize(50, s_def="power")
        assert read_s_matrix(path, network.f[middle]) == pytest.approx(network.s[middle], abs=1e-6)


def points_text(points, ports):
    """A file of (frequency, matrix) points. A two-port has each on one line."""
    joint = " " if ports == 2 else "\n"
    return "# Hz S RI R 50\n" + "".join(
        f"{hz:.0f} " + joint.join(" ".join(pair(z, "RI") for z in row) for row in s) + "\n"
        for hz, s in points
    )


@given(order=st.permutations([0, 1, 1, 2, 3, 4, 4]), ports=st.sampled_from([2, 3]))
def test_points_may_repeat_and_come_in_any_order(tmp_path_factory, order, ports):
    path = tmp_path_factory.getbasetemp() / f"segments.s{ports}p"
    points = [(hz, s_matrix(hz, ports=ports)) for hz in FREQUENCIES_HZ[order]]
    path.write_text(points_text(points, ports))
    assert read_s_matrix(path, 3.47e9) == pytest.approx(s_matrix(3.47e9, ports=ports), abs=1e-4)


def test_a_cw_sweep_is_averaged_unless_the_network_changed(read):
    s = s_matrix(3.5e9)
    assert read(points_text([(3.5e9, s + 0.01), (3.5e9, s - 0.01)], 3)) == pytest.approx(s)
    with pytest.raises(InputError, match="not of one network at rest"):
        read(points_text([(3.5e9, s + 0.2), (3.5e9, s - 0.2)], 3))
