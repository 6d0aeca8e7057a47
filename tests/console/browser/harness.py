"""A real `clearing` process, and a browser that notices anything a page does wrong."""

import json
import os
import re
import shutil
import signal
import subprocess
import tempfile
import unittest
import uuid
from pathlib import Path
from typing import Any

from playwright.sync_api import ConsoleMessage, ViewportSize, expect, sync_playwright

CLEARING = os.environ["CLEARING"]
ANY_PORT = "127.0.0.1:0"
PATIENCE_MILLISECONDS = 30_000
# Chromium otherwise calls its maker's servers.
QUIET = [
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
]

PHONE: ViewportSize = {"width": 390, "height": 844}
# The pages and tables that have to be scrolled sideways.
TOO_WIDE = """[...document.querySelectorAll("html, .scroll")]
    .filter((box) => box.scrollWidth > box.clientWidth)
    .map((box) => box.closest("section")?.id ?? "the page")"""

Json = dict[str, Any]


class Process:
    """`clearing serve` or `clearing demo --serve`, once it has said where it listens."""

    def __init__(self, *arguments: str) -> None:
        self.child = subprocess.Popen(
            [CLEARING, *arguments], stdout=subprocess.PIPE, text=True
        )
        addresses: list[str] = []
        for line in self.child.stdout or []:
            addresses += re.findall(r"127\.0\.0\.1:\d+", line)
            if len(addresses) == 2:
                break
        self.grpc, self.http = addresses

    def call(self, method: str, request: Json) -> Json:
        """Calls a method such as `BoundsService/Shift`, with messages in their JSON form."""
        command = [
            "buf",
            "curl",
            "--protocol=grpc",
            "--http2-prior-knowledge",
            "--data=@-",
        ]
        address = f"http://{self.grpc}/clearing.v1.{method}"
        text = subprocess.check_output(
            [*command, address], input=json.dumps(request), text=True
        )
        answer: Json = json.loads(text)
        return answer

    def command(self, method: str, **fields: object) -> Json:
        return self.call(method, {"requestId": str(uuid.uuid4()), **fields})

    def stop(self) -> None:
        self.child.send_signal(signal.SIGCONT)
        self.child.terminate()
        self.child.communicate()


class ConsoleTest(unittest.TestCase):
    """Fails if a script throws, the policy is breached, or a request leaves the server."""

    def setUp(self) -> None:
        expect.set_options(timeout=PATIENCE_MILLISECONDS)
        self.folder = Path(self.enterContext(tempfile.TemporaryDirectory()))
        chromium = self.enterContext(sync_playwright()).chromium
        browser = chromium.launch(executable_path=shutil.which("chromium"), args=QUIET)
        self.addCleanup(browser.close)
        # The browser's own zone must not show anywhere.
        self.page = browser.new_page(
            viewport={"width": 1440, "height": 900}, timezone_id="America/Lima"
        )
        self.origin = ""
        self.errors: list[str] = []
        self.requests: list[str] = []
        self.page.on("pageerror", lambda error: self.errors.append(str(error)))
        self.page.on("console", self.note)
        self.page.on("request", lambda request: self.requests.append(request.url))

    def tearDown(self) -> None:
        self.assertEqual(self.errors, [])
        self.assertEqual(
            [url for url in self.requests if not url.startswith(self.origin)], []
        )

    def note(self, message: ConsoleMessage) -> None:
        """Some tests make requests fail, which is for the page to report."""
        if message.type == "error" and "Failed to load" not in message.text:
            self.errors.append(message.text)

    def start(self, *arguments: str, http: str = ANY_PORT) -> Process:
        process = Process(*arguments, "--listen", ANY_PORT, "--http", http)
        self.addCleanup(process.stop)
        self.origin = f"http://{process.http}/"
        return process

    def serve(self, *arguments: str, http: str = ANY_PORT) -> Process:
        settings = [
            "--simulated-clock=2026-03-02T10:00:00+03:00",
            "--set=log.level=error",
        ]
        data = f"--data-dir={self.folder / 'data'}"
        return self.start("serve", data, *settings, *arguments, http=http)

    def visit(self, place: str) -> None:
        self.page.goto(f"{self.origin}#/{place}")
        self.shows("#link", "Live")

    def shows(self, selector: str, *texts: str) -> None:
        for text in texts:
            expect(self.page.locator(selector)).to_contain_text(text)

    def look(self, name: str) -> None:
        """Keeps a screenshot, and checks for the marks of a broken page."""
        path = Path(os.environ["SCREENSHOTS"], f"{name}.png")
        self.page.screenshot(path=path, full_page=True)
        self.assertNotRegex(
            self.page.inner_html("body"), r"undefined|NaN|null|\[object"
        )
        self.assertEqual(self.page.evaluate(TOO_WIDE), [])
