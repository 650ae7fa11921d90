"""Reading events from Kafka topics, so that each is counted exactly once.

docs/internals/integrations.md describes the design. Start at `poll_loop.py`, which the command line
and the service share. It fetches with `reader.py`, decodes with `decoding.py`, checks with
`validation.py`, and sends dead letters with `writer.py`. Offsets are stored with the counts: see
`ledger.py` and `checkpoint.py`.
"""

from streambound.integrations.kafka.checkpoint import Checkpoint

__all__ = ["Checkpoint"]
