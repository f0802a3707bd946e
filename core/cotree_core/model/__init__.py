"""The errors, updates, `Surface` and results that the library and the client share.

Importing them loads numpy alone. Only the package `kernels` loads numba.
"""
