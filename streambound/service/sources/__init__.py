"""Events that come without a request."""
