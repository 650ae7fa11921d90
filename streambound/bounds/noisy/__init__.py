"""Intervals from counts that carry the noise of a private release."""
