"""Thorup's refinements of the cluster forest, which make raising an edge cost O((log log n)**3).

This follows Thorup (STOC 2000) and Huang, Huang, Kopelowitz, Pettie and Thorup (arXiv 1609.05867).
Write L for log n, and λ for log L. An update takes an expected O(L λ³), by these steps:

- Adding the counts of all levels takes λ (`counts.add`). Each is a float of O(λ) bits, and adding a
  word of them counts as one operation, as in those papers.
- Changing an arc from a cluster to one below takes λ² (`trees.put`, `take`, `meld`). It touches a
  buffer or a bottom tree, of height O(λ). Work higher up follows a fall in a bottom tree's rank,
  types or counts, and that tree's L⁶ arcs pay for all such falls.
- Changing the types of one vertex takes L λ² (`shortcuts.follow_vertex`). At most 2L arcs end above
  it, and their depths in the local trees telescope.
- Clearing the shortcuts from a deleted edge's clusters, and restoring them, takes L λ³ (`expose`,
  `cover_path`). Making a shortcut pays for halving it. All types share the 2L shortcuts along the
  path, and each type leaves the path for good just once, where O(λ) stay unmade.
- Listing k ends of a type and raising them takes k λ³ (`arcs_below`, `forest._retype`). A stretch
  without a branch needs O(λ) arcs. Each further arc is joined away, which the step that left it has
  paid for. The arcs then pass to the new type as they are.
- Finding the lighter side costs as much as raising it (`_lighter_side`). Both sides are explored in
  turn, a node at a time. If the heavier ends first, the lighter is the longer.
- Meeting an edge that leaves the side takes λ³ (`_raise_spares`). That happens only once on a
  level, because the edge is *counted* from then on.
- Searching N counted ends takes L λ³, once (`_try_samples`). Each round goes through all N ends
  with probability L/N, and otherwise tests a nearly uniform sample in O(L λ). If most ends leave
  the side, O(1) rounds find one, and the deletion is over. If not, a round raises Ω(L) edges in
  expectation, which pay for it.

The random generator has a fixed seed. No buffer fills on a map that fits in memory, so tests force
that. With 2**20 edges, `bench_levels --largest 20 --largest-lazy 20` counts 13 to 91 times the
steps of the plain forest.
"""
