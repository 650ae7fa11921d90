"""The samples of each pane of time, in memory or on disk, and the windows that they make."""
