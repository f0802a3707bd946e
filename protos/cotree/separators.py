"""Planarizing sets, separators and tree decompositions of a surface."""

from cotree_core.separators import *  # noqa: F403
from cotree_core.separators import __all__ as __all__  # type: ignore[attr-defined]
from cotree_core.separators import __doc__ as __doc__
