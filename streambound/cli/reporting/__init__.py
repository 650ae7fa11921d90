"""The work of `streambound report`: choose the metrics, count them in one read, and show them."""
