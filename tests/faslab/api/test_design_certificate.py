import numpy as np
import pytest

from tests.paper import WAVELENGTH_M


def test_the_certificate_is_that_of_the_printed_layout(cli, setup_file):
    document = cli("design", setup_file, "--json").json
    certificate = document["certificate"]
    spread_m4 = np.linalg.det(np.cov(np.transpose(document["layout_m"]), bias=True))
    assert certificate["actuated_ports"] == 7
    assert certificate["achieved_m4"] == pytest.approx(spread_m4)
    assert certificate["bound_m4"] == pytest.approx((12 * WAVELENGTH_M) ** 4 / 16)
    assert certificate["retention"] == pytest.approx([spread_m4 / certificate["bound_m4"], 1])


def test_short_actuators_on_few_ports_certify_a_loss(cli, setup_file):
    limits = ("--set", "array.max_port_travel=3 lambda", "--set", "method.actuated_ports=0")
    low, high = cli("design", setup_file, *limits, "--json").json["certificate"]["retention"]
    assert 0 < low < high < 0.1


def test_the_summary_shows_the_certificate(cli, setup_file):
    printed = cli("design", setup_file).stdout
    assert all(text in printed for text in ("Oracle", "L_M", "U_M", "Retention"))


def test_a_sector_design_is_no_oracle_and_needs_no_scene(cli, setup_file):
    sector = ("--set", "method.prior=sector", "--set", "method.sector_size=[0.5, 0.5]")
    with_scene = cli("design", setup_file, *sector, "--json").json
    without = cli("design", setup_file, *sector, "--set", "scene.sources=[]", "--json").json
    assert not with_scene["oracle"]
    assert with_scene["layout_m"] == without["layout_m"]
