"""What the forks of `launch` inherit. Nothing here starts gRPC's threads or opens a store."""

import cotree
from cotree_server._running import _load_kernels
from tests.faults.patches import MESH

_load_kernels()
_tracking = cotree.load(MESH)
_tracking.tracked_handles()
_tracking.apply([cotree.Update.add_handle(0, 30), cotree.Update.add_cross_cap(50)])
