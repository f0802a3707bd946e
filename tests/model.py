"""A map kept the naive way: dictionaries, and everything recomputed for each question."""

import math

from cotree_core import Op, Update

ROLE_NAMES = {0: None, 1: "T", 2: "C", 3: "X"}


class Sets:
    def __init__(self):
        self.parents = {}

    def find(self, item):
        while self.parents.setdefault(item, item) != item:
            self.parents[item] = self.parents[self.parents[item]]
            item = self.parents[item]
        return item

    def unite(self, first, second):
        first, second = self.find(first), self.find(second)
        self.parents[first] = second
        return first != second


class Model:
    """`cells[0]` gives each flag's vertex id, and `cells[1]` its face id.

    An isolated vertex is two tied negative flags, which every turn exchanges.
    """

    def __init__(self, surface):
        ids = surface.edge_ids.tolist()
        flags = [4 * edge + k for edge in ids for k in range(4)]
        self.se = {flag: flags[other] for flag, other in zip(flags, surface.se, strict=True)}
        self.weights = dict(zip(ids, surface.weights.tolist(), strict=True))
        vertices, faces = surface.vertex_ids.tolist(), surface.face_ids.tolist()
        self.cells = [
            {flag: vertices[surface.ends[i >> 2, i >> 1 & 1]] for i, flag in enumerate(flags)},
            {flag: faces[surface.sides[i >> 2, i & 1]] for i, flag in enumerate(flags)},
        ]
        for vertex, face in surface.isolated:
            self._isolate(vertices[vertex], faces[face])
        self.holes = set(surface.face_ids[surface.is_hole].tolist())
        self.next_ids = list(surface.next_ids)

    def state(self):
        return self.se, self.weights, self.cells, self.holes, self.next_ids

    def _isolate(self, vertex, face):
        self._tie(-1 - 2 * vertex, -2 - 2 * vertex)
        for flag in (-1 - 2 * vertex, -2 - 2 * vertex):
            self.cells[0][flag], self.cells[1][flag] = vertex, face

    def _forget(self, *flags):
        for flag in flags:
            for table in (self.se, *self.cells):
                table.pop(flag, None)

    def _tie(self, flag, other):
        self.se[flag], self.se[other] = other, flag

    def _fresh(self, kind):
        self.next_ids[kind] += 1
        return self.next_ids[kind] - 1

    def cycle(self, start, side):
        flags = []
        while not flags or self.se[flags[-1]] != start:
            flag = self.se[flags[-1]] if flags else start
            flags += [flag, flag ^ (1 + side if flag >= 0 else 1)]
        return flags

    def _label(self, flag, side, cell):
        self.cells[side].update(dict.fromkeys(self.cycle(flag, side), cell))

    def _merged(self, side, first, second):
        if side and {first, second} & self.holes:
            self.holes = self.holes - {first, second} | {min(first, second)}
        return min(first, second)

    def insert(self, side, p, q, weight):
        """Return how the other side's cells changed in number."""
        edge, other = self._fresh(0), 1 - side
        self.weights[edge] = weight
        near, turn, across = 4 * edge, 1 + side, 2 - side
        own = self.cells[side][p], self.cells[side][q]
        rewired = self.cells[other][p], self.cells[other][q]
        for corner, flag in ((p, near), (q, near + across)):
            opposite = self.se[corner]
            self._tie(corner, flag)
            self._tie(opposite, flag + turn)
        for corner in (p, q):
            if corner < 0 and corner in self.se:
                self._tie(self.se[corner], self.se[corner ^ 1])
                self._forget(corner, corner ^ 1)
        self._label(near, side, own[0])
        self._label(near + across, side, own[1])
        self._label(near, other, self._merged(other, *rewired))
        if near + turn not in self.cycle(near, other):
            self._label(near + turn, other, self._fresh(1 + other))
            return 1
        return 0 if rewired[0] == rewired[1] else -1

    def delete(self, side, edge):
        del self.weights[edge]
        near, turn, across, other = 4 * edge, 1 + side, 2 - side, 1 - side
        own = [self.cells[side][near], self.cells[side][near + across]]
        rewired = self.cells[other][near], self.cells[other][near + turn]
        beside = [
            next((self.se[f] for f in (flag, flag + turn) if self.se[f] >> 2 != edge), None)
            for flag in (near, near + across)
        ]
        encloses_nothing = [self.se[near] == near + turn, self.se[near + across] == near + 3]
        for flag in (near + across, near):
            self._tie(self.se[flag], self.se[flag + turn])
        self._forget(*range(near, near + 4))
        parts = [self._merged(other, *rewired)] * 2
        splits = any(encloses_nothing) or (
            None not in beside and beside[1] not in self.cycle(beside[0], other)
        )
        if splits:
            parts[0 if beside[0] is None and beside[1] is not None else 1] = self._fresh(1 + other)
        for end in range(2):
            if beside[end] is not None:
                self._label(beside[end], other, parts[end])
            elif own[0] != own[1] or beside == [None, None]:
                self._isolate(*[own[end], parts[end]][:: -1 if side else 1])
        return 1 if splits else 0 if rewired[0] == rewired[1] else -1

    def apply(self, update):
        """Return the name of the update's `Kind`."""
        op, ids, values = update
        if op == Op.SET_WEIGHT:
            self.weights[ids[0]] = values[0]
            return "REWEIGHT"
        if op == Op.ADD_VERTEX:
            self._isolate(self._fresh(1), self._fresh(2))
            return "VERTEX_ADDED"
        if op == Op.REMOVE_VERTEX:
            self.holes.discard(self.cells[1][-1 - 2 * ids[0]])
            self._forget(-1 - 2 * ids[0], -2 - 2 * ids[0])
            return "VERTEX_REMOVED"
        side = int(op in (Op.EXPAND, Op.CONTRACT))
        gain = self.insert(side, *ids, *values) if values else self.delete(side, *ids)
        return ("FACE_", "VERTEX_")[side] + ("TWISTING", "SPLITTING", "MERGING")[gain]

    def ends(self, edge, side):
        return self.cells[side][4 * edge], self.cells[side][4 * edge + 2 - side]

    def forest(self, side, edges):
        sets = Sets()
        return {edge for edge in edges if sets.unite(*self.ends(edge, side))}

    def roles(self):
        order = sorted(self.weights, key=lambda edge: (self.weights[edge], edge))
        tree, cotree = self.forest(0, order), self.forest(1, reversed(order))
        return {edge: "T" if edge in tree else "C" if edge in cotree else "X" for edge in order}

    def is_decomposition(self, roles):
        for side, name in enumerate("TC"):
            chosen = [edge for edge in roles if roles[edge] == name]
            if self.forest(side, chosen + list(self.weights)) != set(chosen):
                return False
        return roles.keys() == self.weights.keys()

    def one_sided_vertices(self):
        """Those whose component's flags cannot be two-coloured."""
        sets = Sets()
        for flag, other in self.se.items():
            for neighbour in (other, flag ^ 1, flag ^ 2) if flag >= 0 else ():
                sets.unite(2 * flag, 2 * neighbour + 1)
        return {self.cells[0][f] for f in self.se if sets.find(2 * f) == sets.find(2 * f + 1)}

    def is_one_sided(self, edges):
        """Whether carrying a side of a simple cycle of edges round it brings back the other."""
        start = flag = 4 * edges[0]
        for following in [*edges[1:], edges[0]]:
            flag = self.se[flag ^ 2]
            while flag >> 2 != following:
                flag = self.se[flag ^ 1]
        return flag == start ^ 1

    def summary(self):
        vertices, faces = (len(set(cells.values())) for cells in self.cells)
        tree = [edge for edge, role in self.roles().items() if role == "T"]
        components = vertices - len(tree)
        return {
            "vertices": vertices,
            "edges": len(self.weights),
            "faces": faces - len(self.holes),
            "components": components,
            "boundaries": len(self.holes),
            "euler_genus": 2 * components - vertices + len(self.weights) - faces,
            "orientable": not self.one_sided_vertices(),
            "mst_weight": math.fsum(self.weights[edge] for edge in tree),
        }

    def random_update(self, random, size, wildness):
        """An update that steers toward `size` edges. `wildness` is the share of far corners."""
        edges, flags = list(self.weights), list(self.se)
        scale = random.choice([1, 1, 1, 1e-9, 1e12])
        weight = random.choice(
            [random.randint(-2, 3), random.uniform(-1, 1) * scale, 1 + random.random() * 1e-9]
        )
        lone = [~flag >> 1 for flag in flags if flag < 0]
        dice = random.random()
        if not flags or dice < 0.02:
            return Update(Op.ADD_VERTEX)
        if lone and dice < 0.06:
            return Update(Op.REMOVE_VERTEX, [random.choice(lone)])
        if edges and dice < 0.35:
            return Update(Op.SET_WEIGHT, [random.choice(edges)], [float(weight)])
        side = random.randrange(2)
        if edges and random.random() < (0.7 if len(edges) > size else 0.3):
            return Update((Op.DELETE, Op.CONTRACT)[side], [random.choice(edges)])
        p = random.choice(flags)
        near = self.cycle(p, 1 - side)
        q = random.choice(
            random.choice([flags, near]) if random.random() < wildness else near[1::2]
        )
        return Update((Op.INSERT, Op.EXPAND)[side], [p, q], [float(weight)])
