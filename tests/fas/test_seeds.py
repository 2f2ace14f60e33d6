import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.spatial import Delaunay

import fas
from fas.geometry import pair_distances
from fas.seeds import nearest_alias, parked_beside


def ring(ports, spacing):
    turns = 2 * np.pi * np.arange(ports) / ports
    return spacing / (2 * np.sin(np.pi / ports)) * np.column_stack([np.cos(turns), np.sin(turns)])


@pytest.mark.parametrize("pitch", [0.6, 1.0, 3.0, 40.0])
def test_a_square_grid_repeats_at_the_inverse_of_its_pitch(pitch):
    alias = nearest_alias(fas.square_patch(3, pitch), 1.0, 0.9)
    assert np.hypot(*alias.lag_uv) == pytest.approx(1 / pitch, rel=0.03)
    assert alias.power > 0.98
    assert alias.clear_polar_deg == pytest.approx(np.degrees(np.arcsin(0.5 / pitch)), rel=0.03)


@pytest.mark.parametrize(
    "layout",
    [
        fas.square_patch(3, 0.5),
        fas.square_patch(2, 0.05),
        ring(5, 0.5),
        ring(9, 0.5),
        np.array([[0, 0], [0.5, 0.2], [1.0, 0.4], [0.2, 0.15]]),  # thin and slanted
    ],
)
def test_close_ports_have_no_alias(layout):
    assert nearest_alias(layout, 1.0, 0.9) is None


@given(st.integers(3, 12), st.floats(0.3, 1.5), st.floats(0, 3), st.integers(0, 12))
def test_ports_park_apart_and_outside_a_ring(ports, spacing, shift, free_ports):
    seed = ring(ports, spacing)
    seed += shift - seed.min(axis=0)
    layout = parked_beside(seed, free_ports, 0.5, (12, 12))
    assert len(layout) == ports + free_ports
    assert (layout >= -1e-9).all()
    assert (pair_distances(layout)[ports:] >= 0.5 - 1e-8).all()
    shrunk = seed.mean(axis=0) + 0.999 * (seed - seed.mean(axis=0))
    assert (Delaunay(shrunk).find_simplex(layout[ports:]) == -1).all()
