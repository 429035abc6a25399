"""A real service on loopback, and a client for it. The service's tests use these too."""

import http.client
import json
import os
import re
import subprocess
import sys
import time
from collections.abc import Callable
from contextlib import closing
from pathlib import Path
from typing import Any, NamedTuple
from urllib.parse import urlencode

BROWSER = {"Accept": "text/html,application/xhtml+xml,*/*;q=0.8"}


class Reply(NamedTuple):
    status: int
    body: Any
    size: int  # of the body, in bytes
    headers: Any


class Server:
    def __init__(self, data: Path, token: str = "") -> None:
        self.data, self._token, self._port = data, token, "0"
        self.start()

    def start(self) -> None:
        command = [sys.executable, "-m", "metasimplex", "serve", "--port", self._port]
        command += ["--data", self.data]
        environment = os.environ | {"METASIMPLEX_TOKEN": self._token}
        self.process = subprocess.Popen(command, stdout=subprocess.PIPE, text=True, env=environment)
        self.url = self.process.stdout.readline().split()[-1]

    def kill(self) -> None:
        with self.process:
            self.process.kill()

    def restart(self) -> None:
        """Keep the port, so that a page that is open finds the service again."""
        self.kill()
        self._port = self.url.rpartition(":")[2]
        self.start()

    def send(self, method: str, path: str, body: Any = None, **headers: str) -> Reply:
        """Send a dict as JSON, and any other body as it is."""
        address = self.url.removeprefix("http://")
        with closing(http.client.HTTPConnection(address, timeout=120)) as connection:
            sent = json.dumps(body) if isinstance(body, dict) else body
            connection.request(method, path, sent, headers)
            reply = connection.getresponse()
            text = (content := reply.read()).decode()
        is_json = text and "json" in reply.getheader("content-type", "")
        return Reply(
            reply.status, json.loads(text) if is_json else text, len(content), reply.headers
        )

    def get(self, path: str) -> Any:
        return self._accepted(self.send("GET", path))

    def post(self, path: str, body: Any = None) -> Any:
        return self._accepted(self.send("POST", path, body))

    def submit(self, path: str, fields: dict[str, str], **headers: str) -> Reply:
        """Send a form as a browser would, with the key from a page."""
        own = {name: headers[name] for name in headers.keys() & {"Cookie"}}
        key = re.search(
            '"_key" value="(.*?)"', self.send("GET", "/ui/runs/new", **BROWSER, **own).body
        )
        return self.send("POST", path, urlencode({"_key": key[1]} | fields), **BROWSER, **headers)

    def finish(self, run: str, objective: Callable[[list[float]], Any]) -> dict:
        """Ask and tell to the end of a run, and return its result."""
        pending = self.get(f"/runs/{run}/ask")
        while not pending["done"]:
            values = {each["id"]: objective(list(each["x"].values())) for each in pending["points"]}
            pending = self.post(f"/runs/{run}/tell", {"values": values})
        return self.get(f"/runs/{run}")

    def wait_for(self, job: str, condition: Callable[[dict], bool]) -> dict:
        for _ in range(6000):
            if condition(state := self.get(f"/jobs/{job}")):
                return state
            time.sleep(0.02)
        raise TimeoutError(state)

    @staticmethod
    def _accepted(reply: Reply) -> Any:
        if reply.status >= 400:
            raise RuntimeError(reply)
        return reply.body
