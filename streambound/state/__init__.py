"""What a pane holds, how it is stored, and how it is read."""
