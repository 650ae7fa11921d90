import json
import queue
import subprocess
import threading
from typing import NamedTuple

EVENTS = "plan,stars\npro,5\nfree,2\npro,4\npro,4\n"


class Result(NamedTuple):
    code: int
    out: str
    err: str

    @property
    def rows(self):
        assert self.code == 0, self.err
        return [json.loads(line) for line in self.out.splitlines()]


class Command(subprocess.Popen):
    def send(self, text):
        self.stdin.write(text)
        self.stdin.flush()

    def wait_for_row(self, wanted):
        if not hasattr(self, "lines"):
            self.lines = queue.Queue()
            threading.Thread(
                target=lambda: list(map(self.lines.put, self.stdout)), daemon=True
            ).start()
        for _ in range(2000):
            if wanted(row := json.loads(self.lines.get(timeout=60))):
                return row
        raise AssertionError("the row never came")
