"""Differential privacy: what may be shown, when a window is released, and what that costs."""
