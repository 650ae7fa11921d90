"""What the library asks of its machine: files, memory and outgoing requests."""
