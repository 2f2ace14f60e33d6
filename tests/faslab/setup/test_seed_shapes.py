import numpy as np
import pytest
import tomli_w

import faslab
from tests.fas.test_seeds import ring

L_SHAPE = 0.5 * np.array([[n, 0] for n in range(5)] + [[0, n] for n in range(1, 5)])


@pytest.fixture
def load(tmp_path):
    def loaded(seed, **keys):
        document = faslab.example_setup().document
        del document["array"]["seed_side"]
        document["array"] |= {"seed": [[f"{x} lambda" for x in place] for place in seed]} | keys
        (tmp_path / "setup.toml").write_text(tomli_w.dumps(document))
        return faslab.load_setup(tmp_path / "setup.toml")

    return loaded


@pytest.mark.parametrize("seed", [ring(9, 0.5) + 0.75, L_SHAPE])
def test_a_frame_finds_the_sources(load, seed, caplog):
    setup = load(seed)
    assert setup.constraints().seed_m == pytest.approx(seed * setup.array.wavelength_m)
    summary = faslab.run(setup, 2).summary
    assert summary.moved_fraction == 1
    assert summary.rmse_deg < 3 * summary.crb_deg < 0.2
    assert not caplog.text


def test_setting_one_kind_of_seed_displaces_the_other():
    setup = faslab.example_setup({"array.seed": [[f"{x} lambda" for x in p] for p in L_SHAPE[:7]]})
    assert setup.array.seed_ports == 7
    assert setup.with_values({"array.seed_side": 2}).array.seed_ports == 4


def test_a_sparse_seed_is_warned_of(load, caplog):
    load(2 * L_SHAPE)
    assert "ambiguous" in caplog.text
    assert "within 30° of broadside" in caplog.text


@pytest.mark.parametrize(
    ("seed", "keys", "cause"),
    [
        ([], {}, "three ports or more"),
        (L_SHAPE[:5], {}, "not on one line"),
        (L_SHAPE, {"seed_side": 3}, "either seed or seed_side"),
        (L_SHAPE - 1, {}, r'seed_origin = \["86 mm", "86 mm"\]'),
        (L_SHAPE + 11, {}, "outside the region"),
        ([*L_SHAPE, L_SHAPE[0]], {}, "ports 1 and 10 are 0 mm apart"),
    ],
)
def test_an_unusable_seed_is_refused(load, seed, keys, cause):
    with pytest.raises(faslab.InputError, match=cause):
        load(seed, **keys)
