"""A real `foldwise serve` on loopback, for tests and benchmarks."""

import contextlib
import os
import re
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import requests


class Server:
    def __init__(self, process, url, log):
        self.process, self.url, self.log = process, url, log

    def post(self, path, headers=None, **fields):
        return requests.post(
            f"{self.url}/{path}", json={"source": "en", "target": "fr", **fields}, headers=headers, timeout=120
        )

    def translate(self, q, **fields):
        answer = self.post("translate", q=q, **fields)
        assert answer.status_code == 200, answer.text
        return answer.json()["translatedText"]


@contextlib.contextmanager
def serving(*arguments):
    os.environ["NO_PROXY"] = os.environ["no_proxy"] = "127.0.0.1,localhost"
    with tempfile.NamedTemporaryFile() as file:
        command, log = [sys.executable, "-m", "foldwise", "serve", "--port", "0", *map(str, arguments)], Path(file.name)
        process = subprocess.Popen(command, stderr=file, env=os.environ | {"JAVA_HOME": "/nowhere"})
        try:
            while not (found := re.search(r"http://\S+:(\d+)\n", log.read_text())):
                assert process.poll() is None, log.read_text()
                time.sleep(0.05)
            yield Server(process, f"http://127.0.0.1:{found[1]}", log)
        finally:
            process.terminate()
            process.wait(60)


def eventually(condition, seconds=60):
    deadline = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.05)
