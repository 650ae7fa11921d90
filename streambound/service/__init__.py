"""The HTTP service. It keeps monitors durable and serves them; it holds no statistics."""
