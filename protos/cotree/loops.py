"""Loops on a surface: its fundamental group, short cycles, walks, cuts and handles."""

from cotree_core.loops import *  # noqa: F403
from cotree_core.loops import __all__ as __all__  # type: ignore[attr-defined]
from cotree_core.loops import __doc__ as __doc__
