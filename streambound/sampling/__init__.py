"""Per-key state: exact counts, reservoirs of events, and samples of subscribers."""
