import numpy as np
import pytest

from cotree_core import InvalidInputError, Role, UnknownIdError, loops
from cotree_core._mesh.decomposition import optimal_roles
from tests.core.loops import model


def classify(surface, darts):
    darts = np.array(darts)
    return loops.classify_walk(surface, edges=surface.edge_ids[darts >> 1], backward=darts & 1)


class Group:
    """The component of the first edge, with its generators and faces as loops from one vertex."""

    def __init__(self, surface):
        self.surface = surface
        tree = set(np.flatnonzero(optimal_roles(surface) == Role.TREE).tolist())
        paths = model.tree_paths(surface, surface.ends[0, 0], tree)
        lowest = surface.vertex_ids[min(paths)]
        (self.presentation,) = (one for one in loops.presentations(surface) if one.vertex == lowest)
        faces = model.face_darts(surface)
        edges = np.searchsorted(surface.edge_ids, self.presentation.edges).tolist()
        holes = np.searchsorted(surface.face_ids, self.presentation.holes).tolist()
        self.generators = [model.based(surface, paths, [2 * edge]) for edge in edges]
        self.generators += [model.based(surface, paths, faces[hole]) for hole in holes]
        self.faces = [
            model.based(surface, paths, darts)
            for face, darts in faces.items()
            if not surface.is_hole[face] and surface.ends.ravel()[darts[0]] in paths
        ]

    def walk(self, word):
        darts = [0, 1]
        for letter in word:
            loop = self.generators[abs(letter) - 1]
            darts += loop if letter > 0 else model.inverse(loop)
        return darts

    def counted(self, word):
        letters = range(1, len(self.generators) + 1)
        return np.array([word.count(letter) - word.count(-letter) for letter in letters])

    def random_word(self, length, random):
        if not self.generators:
            return []
        letters = random.integers(1, len(self.generators) + 1, length)
        return (letters * random.choice([-1, 1], length)).tolist()

    def trivial_walk(self, random):
        """A product of conjugates of faces."""
        darts = [0, 1]
        for _ in range(random.integers(1, 8) if self.faces else 0):
            stem = self.walk(self.random_word(random.integers(4), random))
            face = self.faces[random.integers(len(self.faces))]
            darts += stem + (face if random.random() < 0.5 else model.inverse(face))
            darts += model.inverse(stem)
        return darts


def inverted(word):
    return [-letter for letter in reversed(word)]


def freely_reduced(word):
    kept = []
    for letter in word:
        if kept and kept[-1] == -letter:
            kept.pop()
        else:
            kept.append(letter)
    return kept


def rotations(relation):
    return [
        word[shift:] + word[:shift]
        for word in (relation, inverted(relation))
        for shift in range(len(word))
    ]


def tangled(word, relation, insertions, random):
    """The same group element, with the relation put in at random and spurs taken out."""
    choices = rotations(relation)
    for _ in range(insertions):
        place = random.integers(len(word) + 1)
        for _ in range(8):
            # Prefer a copy that cancels, so that the copies form strips and fans.
            copy = choices[random.integers(len(choices))]
            if place and copy[0] == -word[place - 1]:
                break
        word = freely_reduced(word[:place] + copy + word[place:])
    return word


def test_products_of_conjugated_faces_contract():
    for seed in range(120):
        group, random = Group(model.small_map(seed, 25)), np.random.default_rng(seed)
        for _ in range(3):
            found = classify(group.surface, group.trivial_walk(random))
            assert found.contractible
            assert found.homology_order == 1
            assert not found.homology.any()
            assert not found.one_sided


def test_homology_counts_the_generators_and_ignores_faces():
    for seed in range(120):
        group, random = Group(model.small_map(seed, 25)), np.random.default_rng(seed)
        word = group.random_word(7, random)
        darts = group.walk(word) + group.trivial_walk(random)
        found = classify(group.surface, darts)
        assert found.one_sided == model.is_one_sided(group.surface, darts)
        assert found.component == group.presentation.vertex
        relation = group.presentation.relation
        if relation is None or group.presentation.orientable:
            assert found.homology.tolist() == group.counted(word).tolist()
            continue
        zero = group.counted(relation.tolist())
        difference = found.homology - group.counted(word)
        assert any(np.array_equal(difference, k * zero) for k in range(-7, 8))
        again = classify(group.surface, group.walk(word + 3 * relation.tolist()))
        assert again.homology.tolist() == found.homology.tolist()


@pytest.mark.parametrize(
    ("schema", "word", "order", "one_sided", "contractible"),
    [
        ("aa", "a", 2, True, False),
        ("aa", "aa", 1, False, True),
        ("aa", "AAA", 2, True, False),
        ("abAB", "aabbAABB", 1, False, True),
        ("abAB", "aab", None, False, False),
        ("abaB", "a", 2, False, False),
        ("abaB", "aa", 1, False, False),
        ("abaB", "b", None, True, False),
        ("abaB", "abAB", 1, False, False),
        ("abaB", "abbABB", 1, False, True),
        ("aabbcc", "abc", 2, True, False),
        ("aabbcc", "abcabc", 1, False, False),
        ("aabbcc", "bccaab", 1, False, True),
        ("aabbcc", "aaccbb", 1, False, False),
        ("abABcdCD", "abAB", 1, False, False),
        ("abABcdCD", "cdCDabAB", 1, False, True),
    ],
)
def test_known_words(schema, word, order, one_sided, contractible):
    darts = [2 * (ord(letter.lower()) - 97) + letter.isupper() for letter in word]
    found = classify(model.glued(schema), darts)
    assert (found.homology_order, found.one_sided) == (order, one_sided)
    assert found.contractible == contractible


def permutation_representations(relation, count, random, degree=6, tries=20_000):
    """Images of the generators, of shape (count, found, degree), that satisfy the relation."""
    images = np.argsort(random.random((count, tries, degree)), axis=2)
    return images[:, acts_trivially(images, relation)][:, :300]


def acts_trivially(images, word):
    tables = {k: images[k - 1] if k > 0 else np.argsort(images[-k - 1]) for k in set(word)}
    points = identity = np.broadcast_to(np.arange(images.shape[2]), images.shape[1:])
    for letter in word:
        points = np.take_along_axis(tables[letter], points, axis=1)
    return (points == identity).all(axis=1)


@pytest.mark.parametrize("schema", model.SCHEMAS[1:])
def test_commutators_contract_exactly_when_every_cover_closes_them(schema):
    random = np.random.default_rng(len(schema))
    group = Group(model.refined(model.glued(schema), 20, random))
    relation = group.presentation.relation.tolist()
    images = permutation_representations(relation, len(group.generators), random)
    answers = set()
    for _ in range(60):
        first, second = (group.random_word(random.integers(1, 3), random) for _ in range(2))
        word = first + second + inverted(first) + inverted(second)
        expected = acts_trivially(images, word).all()
        answers.add(bool(expected))
        darts = group.walk(tangled(word, relation, random.integers(25), random))
        assert classify(group.surface, darts).contractible == expected
    assert answers == ({True} if schema in ("aa", "abAB") else {True, False})


def test_with_boundary_only_freely_trivial_words_contract():
    answers = set()
    for seed in range(150):
        group, random = Group(model.small_map(seed, 25)), np.random.default_rng(seed)
        for _ in range(4 if group.presentation.boundaries else 0):
            word = group.random_word(random.integers(1, 5), random)
            word += random.permutation(inverted(word)).tolist()
            found = classify(group.surface, group.walk(word) + group.trivial_walk(random))
            assert found.contractible == (not freely_reduced(word))
            answers.add(found.contractible)
    assert answers == {True, False}


def test_a_simple_cycle_contracts_exactly_when_it_bounds_a_disk():
    for seed in range(60):
        surface = model.small_map(seed, 14)
        for darts in list(model.simple_cycles(surface))[::3][:12]:
            expected = model.bounds_disk(surface, [dart >> 1 for dart in darts])
            assert classify(surface, darts).contractible == expected


def test_vertices_and_edges_name_the_same_walk():
    surface = model.torus_mesh(5, 6)
    loop = loops.shortest_cycle(surface)
    expected = loops.classify_walk(surface, loop.vertices, edges=loop.edges).homology
    assert expected.any()
    for sign in (1, -1):
        for given in ({"vertices": loop.vertices[::sign]}, {"edges": loop.edges[::sign]}):
            assert np.array_equal(loops.classify_walk(surface, **given).homology, sign * expected)


def test_a_walk_that_stays_put_contracts():
    surface = model.small_map(2)
    for vertex in surface.vertex_ids:
        assert loops.classify_walk(surface, [vertex]).contractible


@pytest.mark.parametrize(
    ("walk", "error", "message"),
    [
        ({}, InvalidInputError, "needs its vertices or its edges"),
        ({"vertices": []}, InvalidInputError, "needs its vertices or its edges"),
        ({"vertices": [0, 1]}, InvalidInputError, "not closed: it leads from vertex 0 to 1"),
        ({"vertices": [0, 14, 0]}, InvalidInputError, "step 0: no edge joins vertices 0 and 14"),
        ({"vertices": [0, 99, 0]}, UnknownIdError, "no vertex 99"),
        ({"vertices": [0.5, 0.5]}, InvalidInputError, "integers"),
        ({"vertices": [[0, 1, 0]]}, InvalidInputError, "list of ids"),
        ({"edges": [-1]}, UnknownIdError, "no edge -1"),
        ({"edges": [0]}, InvalidInputError, "not closed"),
        ({"edges": [0, 50]}, InvalidInputError, "step 1: edge 50 does not leave"),
        ({"vertices": [0, 1, 0], "edges": [50]}, InvalidInputError, "has 2 vertices, not 3"),
        ({"vertices": [0, 1, 0], "edges": [50, 50]}, InvalidInputError, "step 0: edge 50"),
        ({"edges": [0, 0], "backward": [False, False]}, InvalidInputError, "given direction"),
        ({"edges": [0, 0], "backward": [True]}, InvalidInputError, "backward"),
        ({"vertices": [0, 1, 0], "backward": [0, 1]}, InvalidInputError, "backward"),
    ],
)
def test_bad_walks_are_refused(walk, error, message):
    with pytest.raises(error, match=message):
        loops.classify_walk(model.torus_mesh(5, 6), **walk)


def test_parallel_edges_are_listed():
    with pytest.raises(InvalidInputError, match=r"2 edges join vertices 0 and 0 \(0, 1\)"):
        loops.classify_walk(model.glued("abAB"), [0, 0])
