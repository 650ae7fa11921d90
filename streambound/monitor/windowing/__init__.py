"""Time as a metric sees it: when windows close, which events are late, and what is kept."""
