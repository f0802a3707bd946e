import base64
import io
import re

import numpy as np
import pytest
from PIL import Image

import cotree
from cotree_core._drawing.geometry import loop_colour
from tests.surfaces import grid_triangles, torus_positions


def picture(page):
    return np.array(Image.open(io.BytesIO(base64.b64decode(re.search('base64,(.*?)"', page)[1]))))


def test_a_torus_shows_its_counts_its_hole_and_its_loops():
    page = cotree.load((torus_positions(12, 24), grid_triangles(12, 24)))._repr_html_()
    assert "<th>genus</th><td>1</td>" in page and "<th>edges</th><td>864</td>" in page
    pixels = picture(page)
    is_inked = (pixels[..., :3] < 250).any(axis=2)
    assert 4 in np.count_nonzero(np.diff(is_inked, axis=1), axis=1)  # A row crosses the hole.
    for index in range(2):
        assert (pixels[..., :3] == loop_colour(index)).all(axis=2).sum() > 100


@pytest.mark.parametrize("scale", [0, 1e-300, 1e300])
def test_any_positions_are_drawn(scale):
    page = cotree.load((torus_positions(3, 4) * scale, grid_triangles(3, 4)))._repr_html_()
    assert picture(page)[..., 3].any()


def test_without_positions_there_are_counts_and_notes_as_text():
    page = cotree.load({"<b>": []})._repr_html_()
    assert "<img" not in page and "<b>" not in page and "&lt;b&gt;" in page
    assert "<th>vertices</th><td>0</td>" in cotree.Map()._repr_html_()


def test_from_polygons_warns_of_the_faces_that_it_drops():
    with pytest.warns(UserWarning, match="dropped 1 degenerate face"):
        made = cotree.Map.from_polygons([[0, 1, 2], [3, 3, 4]])
    assert len(made.notes) == 2 and made.to_mesh().faces.tolist() == [[0, 1, 2]]
