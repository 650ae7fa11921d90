"""Guaranteed intervals for per-key means of an event stream."""
