"""The example of the library's page runs."""

import re
from pathlib import Path


def test_the_example_runs():
    page = (Path(__file__).parents[2] / "docs" / "library.md").read_text(encoding="utf-8")
    (example,) = re.findall(r"```python\n(.*?)```", page, re.DOTALL)
    names = {}
    exec(example, names)
    assert names["tetrahedron"].euler_genus == 1
