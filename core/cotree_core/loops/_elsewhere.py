"""Public names of this package that are defined outside it."""

from cotree_core.model.values import DualLoop
from cotree_core.repair.repairing import Repaired, repair

__all__ = ["DualLoop", "Repaired", "repair"]
