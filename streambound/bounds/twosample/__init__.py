"""Intervals for the difference or ratio of two samples, and the checks around an experiment."""
