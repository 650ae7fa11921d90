"""The HTTP service, which stores metrics durably and serves their intervals.

`server` starts it, `http` handles requests, `queries` computes the answers to reads, and `sources`
brings in events from Kafka or the demo. `registry` finds a metric by name, and `storage` keeps it
in SQLite. The statistics are all outside this package.
"""
