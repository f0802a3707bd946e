"""Planarizing sets, separators and tree decompositions, on dense vertex indices."""
