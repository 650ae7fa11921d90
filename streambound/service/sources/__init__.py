"""Background sources, which bring in events without an HTTP request: Kafka and the demo."""
