"""Turns counts into what a user reads: cached estimates, rows, their ranking, and HTML."""
