"""A forest, or any graph, as adjacency sets."""

import collections


class Graph:
    def __init__(self):
        self.neighbours = collections.defaultdict(set)

    def link(self, first, second):
        self.neighbours[first].add(second)
        self.neighbours[second].add(first)

    def cut(self, first, second):
        self.neighbours[first].remove(second)
        self.neighbours[second].remove(first)

    def links(self):
        return sorted((a, b) for a, others in self.neighbours.items() for b in others if a < b)

    def paths_from(self, start):
        paths = {start: [start]}
        for node in (queue := [start]):
            for other in self.neighbours[node] - paths.keys():
                paths[other] = [*paths[node], other]
                queue.append(other)
        return paths

    def path(self, start, end):
        return self.paths_from(start).get(end)
