"""Adapters for other systems: Kafka, Spark, river and webhooks."""
