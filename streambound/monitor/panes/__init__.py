"""The samples of each pane of time, in memory or on disk, and the windows that they make.

`samples.py` counts events into panes. It is handed a `PaneStore`, which says where panes are kept,
and a `KeyLimit`, which says what `max_keys` limits.
"""
