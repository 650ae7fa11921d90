"""From windows to rows, with the sentence that says what the rows guarantee."""
