"""Reads a command's input: its settings, and its events in batches."""
