"""Differential privacy: what may be shown, when a window is released, and what that costs.

A metric's `Policy` is the one place that knows which kind of privacy it has. It gives the engine
the parts that differ: the panes that reads see, the timeline, and the `Publisher` that makes
releases. For an ordinary metric those are the plain ones, and a publisher that does nothing.
"""
