"""The HTTP layer: the application, its middleware and routes, and the parsing of bodies.

A batch of events passes through `guard`, `routes.batches`, `coalescing` if it is small, `bodies`
and `tables`, and then goes to storage.
"""
