"""The data folder, and the metrics that are kept in it."""
