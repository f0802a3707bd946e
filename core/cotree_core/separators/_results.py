"""The results, which lazy_loader can take only from a module of this package."""

from cotree_core.model.separators import MAX_BAG_ENTRIES as MAX_BAG_ENTRIES
from cotree_core.model.separators import BagChunk as BagChunk
from cotree_core.model.separators import ImplicitDecomposition as ImplicitDecomposition
from cotree_core.model.separators import PlanarizingSet as PlanarizingSet
from cotree_core.model.separators import Separator as Separator
from cotree_core.model.separators import TreeDecomposition as TreeDecomposition
