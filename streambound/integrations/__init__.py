"""Thin adapters that put streambound inside stream processors."""
