"""What a command shows: rows, charts and notes."""
