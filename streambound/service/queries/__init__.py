"""Computes the answers to reads. A metric's lock is held only briefly, so that ingest goes on."""
