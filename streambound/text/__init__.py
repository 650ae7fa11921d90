"""Text in and out: one spelling for each value and name, and numbers for people to read."""
