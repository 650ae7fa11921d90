"""From counts to what a user reads: cached estimates, rows, their ranking and their HTML."""
