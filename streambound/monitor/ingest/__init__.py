"""Turning a batch of raw events into a digest. `pipeline.py` runs the steps.

In order: `frames.py` finds the columns, `filters.py` applies `where` and `ends`, `fields.py` and
`ids.py` parse each field, `faults.py` skips or refuses bad rows, and `reduction.py` groups the rest
by pane and key.
"""
