"""Reading a served metric without holding up its events."""
