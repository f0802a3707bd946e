"""The maintainer of the tree-cotree decomposition: section 4 of Eppstein's paper.

D. Eppstein, "Dynamic Generators of Topologically Embedded Graphs", SODA 2003. Theorems and lemmas
are cited by their numbers there, and docs/algorithms.md has the table of them.

The bounds are in the map's present Euler genus. When X fills less than an eighth of its room, the
skeleton and all that is built on it are made anew, and the deletions pay for that. Bit marks serve
up to 28 edges of X, and again once there are fewer than 16.

At Euler genus g, TOUR's allowance for each search is log**4 g steps on a weighted map, and 2 log g
(log log g)**3 on an unweighted one. It may save up the O(g) that building HOLM would cost, so no
threshold can be crossed back and forth cheaply. When an unweighted map loses its newest edge of X,
as in undoing a handle, the edge before it is tried before any search.

HOLM and the double cover lag until they are asked, and then catch up by one piece of Ω(g) changes
for each question. Above 4,096 edges of X, the cluster forests catch up at once, because going
through X would take most of a frame. The weighted structure also ends a piece when its pool could
not take a deletion that raises every level. It grows before the next piece, so every search raises
the edges that it tried.

Finding the edge of a one-sided loop takes O(log n log g + log**2 g). The gem counts the places
where the windings of neighbouring edges clash. If there is none, the map is orientable, and nothing
is searched.

The bisection in `levelled` seems inherent in the problem. On a map with one vertex, X is a set of
chords on a list, updates cut and paste the list, and T must name a chord that leaves a piece. That
is a minimum spanning forest with two weights, for which we know of no better method.
"""
