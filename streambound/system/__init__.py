"""Access to the operating system: files, the memory limit and outgoing HTTP requests."""
