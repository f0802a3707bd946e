"""Where the third-party inputs are, when they are at hand."""

from pathlib import Path

import pytest

SHARED = Path(__file__).resolve().parents[2] / "shared"
MESHES = SHARED / "meshes"
VECTORS = SHARED / "vectors"

needs_shared = pytest.mark.skipif(not SHARED.is_dir(), reason="../shared is not there")
