"""From raw events to a digest."""
