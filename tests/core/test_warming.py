"""What is compiled ahead is what is needed."""

import subprocess
import sys

import pytest

from cotree_core._jit.jit import JIT_ENABLED

pytestmark = pytest.mark.skipif(not JIT_ENABLED, reason="nothing is compiled")


def run(program):
    done = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr


@pytest.mark.parametrize(("job", "counts"), [("first", (1, 0)), ("second", (0, 1))])
def test_each_pass_compiles_apart_and_as_an_edit_needs_it(job, counts):
    run(f"""
import cotree_core
from cotree_core._dynamic import first_edit, second_pass
from cotree_core._dynamic.edits import first_pass
def counts():
    return len(first_pass.edit_gem.signatures), len(second_pass.run_script.signatures)
first_edit.run_{job}_pass()
assert counts() == {counts}, counts()
cotree_core.Map.from_polygons([[0, 1, 2]]).delete(0)
assert counts() == (1, 1), counts()
""")


def test_cached_kernels_load_without_the_compiler():
    run("import cotree_core; cotree_core.warm_up()")
    run("""
import sys, cotree_core
cotree_core.warm_up()
assert "numba.np.linalg" not in sys.modules
""")
