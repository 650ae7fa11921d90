from pathlib import Path

from streambound.integrations.kafka import Checkpoint

STARS = "--key plan --value stars --values 1..5 --size exact --format jsonl"
# A whole minute, long ago.
T0 = 1_700_000_040
MINUTES = f"{STARS} --time at --window 1m --lateness 1s"


def ratings(count, plan="pro", stars=4, **fields):
    return [{"plan": plan, "stars": stars, **fields}] * count


def consume(broker, topic, flags=STARS):
    return f"consume {topic} --brokers {broker.address} {flags}"


def seen(result):
    return {row["key"]["plan"]: row["seen"] for row in result.rows}


def stored(path):
    return Checkpoint.from_bytes(Path(path).read_bytes())
