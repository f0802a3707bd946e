"""The scalars of the maintainer, grouped by job. One record holds them, to be passed at once."""

from typing import Any

import numpy as np

from cotree_core._jit.records import record_type

#: Fixed for the life of a maintainer. `search` is a `Search`.
SETTINGS = record_type(search=np.int64, weighted=np.bool_)

#: What an update reports. `tree_weight` is rounded from the exact sum only when it is stale.
TOTALS = record_type(
    tree_edges=np.int64,
    one_sided_components=np.int64,
    tree_weight=np.float64,
    weight_is_stale=np.bool_,
)

#: The list of X. With fewer than `fewest` or more than `most` edges, its arrays must be made anew.
LISTING = record_type(
    count=np.int64,
    places_used=np.int64,
    free_place=np.int64,
    fewest=np.int64,
    most=np.int64,
    has_skeleton=np.bool_,
)

#: Where the second pass goes on: at the start of an order, or at the replacement that it needs.
STARTING_ORDER, REPLACING_LINK = range(2)
#: The place in the script, and how much of the batch's results is written.
CURSOR = record_type(
    state=np.int64,
    next_order=np.int64,
    prefetched_until=np.int64,
    reports=np.int64,
    changes_reported=np.int64,
    changes_written=np.int64,
    loops_changed=np.bool_,
    components_changed=np.bool_,
)

#: The swap under way. Edges are slots, with 0 for none.
SWAP = record_type(
    #: The edge that no forest holds and X does not list yet: often it needs no listing.
    unplaced=np.int64,
    being_deleted=np.int64,
    #: The two nodes of the link that awaits a replacement. An edge is its middle node twice.
    first=np.int64,
    second=np.int64,
    #: Whether that link is an edge that stays unless a better one crosses it.
    may_stay=np.bool_,
    #: Whether the edge being deleted was the last to come into X, as when a handle is undone.
    was_newest_leftover=np.bool_,
)

#: What the counting of one-sided components carries from one order to the next.
SIDEDNESS = record_type(
    one_sided_before=np.int64,
    #: The edge whose loop was last found to be odd. It may have changed since, or be gone.
    witness=np.int64,
    #: How many edges of X may be tested before the double cover must be asked.
    tests_saved=np.int64,
    closed_odd_cycle=np.bool_,
)

#: A question for a levelled structure, about a skeleton edge or up to two skeleton vertices.
QUESTION = record_type(edge=np.int64, vertices=(np.int64, 2), answer=np.int64, is_answered=np.bool_)

#: The steps that the search of the tours may take: `allowance` more each time, saved up to `most`.
BUDGET = record_type(allowance=np.int64, saved=np.int64, most=np.int64, holm_searches_left=np.int64)

STATUS = record_type(
    settings=SETTINGS,
    totals=TOTALS,
    listing=LISTING,
    cursor=CURSOR,
    swap=SWAP,
    sidedness=SIDEDNESS,
    question=QUESTION,
    budget=BUDGET,
)


def rewind(cursor: Any) -> None:
    """To the start of a batch. Lone updates compile this too."""
    cursor.next_order = cursor.reports = cursor.changes_reported = cursor.changes_written = 0
    cursor.loops_changed = cursor.components_changed = False
    cursor.prefetched_until = 0
