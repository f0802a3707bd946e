import re
from pathlib import Path

import pytest

PAGE = (Path(__file__).parents[2] / "docs" / "client.md").read_text()


@pytest.mark.parametrize("number", [0, 1])
def test_the_examples_run(address, number):
    example = re.findall(r"```python\n(.*?)```", PAGE, re.DOTALL)[number]
    assert "127.0.0.1:7447" in example
    exec(example.replace("127.0.0.1:7447", address), {})
