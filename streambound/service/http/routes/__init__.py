"""The HTTP routes. Each reads its request, and hands any blocking work to a worker pool.

The docstring of a route's function is published in the OpenAPI schema.
"""
