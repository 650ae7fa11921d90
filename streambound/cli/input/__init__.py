"""What a command is given: settings, and batches of events."""
