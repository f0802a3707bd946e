"""The results, which lazy_loader can take only from a module of this package."""

from cotree_core.model.loops import BasisLoop as BasisLoop
from cotree_core.model.loops import Cocycle as Cocycle
from cotree_core.model.loops import Cut as Cut
from cotree_core.model.loops import Handle as Handle
from cotree_core.model.loops import Presentation as Presentation
from cotree_core.model.loops import Progress as Progress
from cotree_core.model.loops import ShortLoop as ShortLoop
from cotree_core.model.loops import WalkClass as WalkClass
from cotree_core.model.repairs import Repair as Repair
from cotree_core.model.steering import Hole as Hole
from cotree_core.model.steering import Piece as Piece
from cotree_core.model.values import DualLoop as DualLoop
