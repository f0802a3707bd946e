"""The errors, updates, `Surface` and results that the library and the client share.

Importing them loads numpy alone. Only the package `kernels` loads numba.

To add an edit:

- In `updates`, give it the next number in `Op`, a maker in `Update`, and a line in `Edits`. The
  maker's signature yields the methods of both kinds of map, the checks of a batch, the fields of
  update files and the help of `cotree edit`.
- In updates.proto, add a message with the maker's arguments, and the same number in `Update` and
  `Op`. Then run `make stubs`.
- In `_dynamic/edits`, write a planner that checks the request and lists its primitive steps, and
  call it from `first_pass`. A new reason to refuse goes in `requests`.
- An argument of a new type needs a `Form`, which the reader of update files and the decoder of
  batches must learn.

To add a query:

- Put its result type here. A quick query goes in both readers, `_static/reader` and
  `_dynamic/reader`, and in `Map`. A long one is a function that takes a `SurfaceLike` and starts
  with `as_surface`.
- Add its call to a schema, its conversions to `cotree.wire`, its handler to the server's `_rpc`
  with an estimate in `_memory/costs`, and its method to `RemoteMap`.
- Call it in the command's `_every_call`, so that `cotree compile` reaches its kernels.
"""
