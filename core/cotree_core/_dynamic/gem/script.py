"""The script: what a batch did to the gem, as orders for the forests.

A batch runs in two passes. The first edits the gem, and is the only one that can fail. It writes
the script, which the second pass carries out on the forests. So a rejected batch never touches
a role, and ids never depend on one.

In a forest each cell is a *chain*: the cycle of its ends, with one tie, the *gap*, left out.
That is how the dynamic trees of the paper's Theorem 1 split and merge cells in O(log n).

Take a square whose edges 0, 1, 2 and 3 have weight 1. T is {0, 1, 2} and C is {3}. The chain of the
face inside is 3-0-1-2. Now insert the diagonal 4, with weight 0.5, from the corner between 3 and 0
to that between 1 and 2. The script names ends by their edges here:

    order   side    links  cuts   why
    SLIDE   DUAL    3-2    0-3    move the face's gap to the first corner: 0-1-2-3
    ATTACH  DUAL    4-0    .      one side of the diagonal goes at the chain's start,
    ATTACH  DUAL    4-3    .      and the other at its end: 4-0-1-2-3-4
    ATTACH  PRIMAL  4-0    .      each end of the diagonal joins the chain
    ATTACH  PRIMAL  4-1    .      of its vertex
    OFFER   PRIMAL  .      .      4 enters T, and pushes out 1, the heaviest on its cycle
    SEVER   DUAL    .      1-2    the face parts into 4-0-1 and 2-3-4, and 1 joins them in C

So T is {0, 2, 4} and C is {1, 3}. The first pass wrote all of this without knowing any role.
"""

import numpy as np

from cotree_core._jit.records import record_type

#: Unless said otherwise, `start`, `end`, `first` and `second` are forest nodes of `side`. A link to
#: be made is from `start` to `end`, with parity `odd`; one to be removed, `first` to `second`.
ORDER = record_type(
    code=np.uint8,
    side=np.uint8,
    odd=np.bool_,
    then=np.uint8,
    slot=np.int32,
    start=np.int32,
    end=np.int32,
    first=np.int32,
    second=np.int32,
    weight=np.float64,
)

NOTHING = 0
#: Link the lone node `start`.
ATTACH = 1
#: Remove a link to a leaf.
DETACH = 2
#: Exchange two links of one chain, to put in or take out a node that has no other link.
SHIFT = 3
#: Exchange two links of one chain.
SLIDE = 4
#: Link two chains. The edge that this makes redundant leaves the forest.
FUSE = 5
#: Cut a chain. The best edge across the cut enters the forest.
SEVER = 6
#: The edge `slot` is new, with `weight` or that of the edge `first`: offer it to the forest.
OFFER = 7
#: Exchange `weight` with that of the edge `slot`.
REWEIGH = 8
#: The edge `slot` is being deleted: from now on it may replace no other.
BEGIN_DELETION = 9
#: Take the edge `slot` out of the forest, if it is in.
RETIRE = 10
#: Put the edge `slot` in X, or take it out, when X is listed anew.
RELIST = 11
#: Before and after a change of genus or components: count the one-sided surfaces among those of
#: the primal nodes `first` and `second`, 0 for none. `start` is the number of vertices before,
#: and afterwards 0 if the windings prove the map orientable.
COUNT_BEFORE = 12
COUNT_AFTER_DELETION = 13
COUNT_AFTER_INSERTION = 14
#: Only in `undo`. Link `start` to `end`, through the edge `slot` if any, in place of a link if any.
EXCHANGE = 15
#: Only in `undo`. Give the edge `slot` its old `weight` with no swap, or its `member` in `first`.
RESTORE_WEIGHT = 16
RESTORE_MEMBER = 17

#: Values of `then`. Settling puts the edge that neither forest took in X; reporting also ends
#: an update.
GO_ON, SETTLE, REPORT = 0, 1, 2
