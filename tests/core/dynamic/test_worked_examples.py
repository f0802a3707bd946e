"""The examples by which the maintainer's modules teach the paper."""

import doctest

from cotree_core._dynamic import swaps
from cotree_core._dynamic.forests import KEY
from cotree_core._jit.records import zeros
from cotree_core._structures import link_cut, skeleton
from tests.core.structures.calls import Exposed

link_cut, skeleton = Exposed(link_cut), Exposed(skeleton)


def forest_of(links):
    nodes, keys = zeros(len(links) + 2, link_cut.NODE), zeros(1, KEY)
    for parent, child in links:
        link_cut.attach_leaf(nodes, child, parent, False)
    return nodes, keys


def marks_across(nodes, keys, first, second):
    return link_cut.marks_across(nodes, keys, link_cut.lower_of(nodes, keys, first, second))


def test_the_swap_cases():
    failed, attempted = doctest.testmod(swaps)
    assert failed == 0 < attempted


def test_the_marks_name_the_edges_that_could_replace_a_link():
    links = [(1, 2), (2, 3), (3, 4), (4, 5)]
    nodes, keys = forest_of(links)
    link_cut.toggle(nodes, keys, 1, 3, 0b01)
    link_cut.toggle(nodes, keys, 2, 4, 0b10)
    assert [marks_across(nodes, keys, *link) for link in links] == [0b01, 0b11, 0b10, 0]


def test_the_skeleton_has_the_pins_and_their_branch_point():
    nodes, keys = forest_of([(1, 2), (2, 3), (3, 4), (4, 5), (3, 6), (6, 7), (7, 8)])
    contracted = skeleton.new_skeleton(8, 1)

    def edges():
        paths, node_of = contracted.edges, contracted.vertices["node"]
        used = paths[paths["kind"] == skeleton.PATH]
        return sorted(sorted([node_of[edge.first], node_of[edge.second]]) for edge in used)

    *_, last = (skeleton.pin(nodes, keys, contracted, node) for node in (1, 5, 7))
    assert edges() == [[1, 3], [3, 5], [3, 7]]
    assert marks_across(nodes, keys, 7, 8) == 0
    skeleton.unpin(nodes, keys, contracted, last)
    assert edges() == [[1, 5]]
