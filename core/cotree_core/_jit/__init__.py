"""How kernels are compiled and cached, and the arrays that they work on.

The rules for writing a kernel:

- Mark what Python calls with `entry`, and what only kernels call with `kernel` or `inlined`.
- Kernels check no bounds, so validate all input before them. `make test-checked` runs tests with
  bounds checks, and with the JIT off.
- Use no recursion, because splay trees get deep.
- Keep state in record arrays, index them unsigned, and grow them only between kernel calls.
- An inner kernel may hold no closure and no array expression, and must return a value on all of its
  paths or on none. `lowering` relies on that.
- Make sure that a job in `_warming` reaches each new entry of `_dynamic`. A test fails otherwise.

`linking` and the cache extend numba's internals, which is why numba's minor version is pinned.
"""
