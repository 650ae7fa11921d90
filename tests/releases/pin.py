"""Record a release: `python -m tests.releases.pin COMMIT`, with that commit's build installed.

The folder stands for programs and pickles that users have, so it is never written twice.
"""

import json
import pickle
import sys
from pathlib import Path

from tests.releases.interface import facts
from tests.releases.objects import behaviour, examples, pickled

if __name__ == "__main__":
    pickles = {name: pickled(thing) for name, thing in examples().items()}
    lines = [
        f"{json.dumps(name)}: {json.dumps(behaviour(name, pickle.loads(data)))}"
        for name, data in pickles.items()
    ]
    interface = sorted(facts())
    folder = Path(__file__).parent / sys.argv[1]
    folder.mkdir()
    for name, data in pickles.items():
        (folder / f"{name}.pickle").write_bytes(data)
    (folder / "behaviour.json").write_text("{\n" + ",\n".join(lines) + "\n}\n")
    (folder / "interface.txt").write_text("\n".join(interface) + "\n")
