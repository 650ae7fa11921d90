"""The HTTP routes. Each reads its request, and hands the work to a lane."""
