"""Runs each page's `sh` blocks as one script, and checks its relative links."""

import contextlib
import os
import re
import signal
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path

PAGE_TIMEOUT_SECONDS = 900
# CI has a step of its own for this one.
RUN_ELSEWHERE = re.compile(r"^cargo test( +#.*)?$", re.MULTILINE)


def prose(page: Path) -> str:
    return re.sub(r"(?ms)^```.*?^```", "", page.read_text())


def anchors(page: Path) -> set[str]:
    headings = re.findall(r"(?m)^#+ (.*)$", prose(page))
    return {re.sub(r"[^\w -]", "", text.lower()).replace(" ", "-") for text in headings}


def broken_links(page: Path) -> Iterator[str]:
    for link in re.findall(r"\]\((?!https?:)([^)\s]+)\)", prose(page)):
        path, _, anchor = link.partition("#")
        target = page.parent / path if path else page
        if not target.exists() or (anchor and anchor not in anchors(target)):
            yield f"{page}: the link to {link} is broken"


def failed_commands(page: Path) -> Iterator[str]:
    blocks = re.findall(r"(?ms)^```sh\n(.*?)^```", page.read_text())
    script = RUN_ELSEWHERE.sub("", "".join(blocks))
    print(f"{page}: {len(blocks)} blocks", flush=True)
    with tempfile.TemporaryDirectory() as folder, tempfile.TemporaryFile("w+") as log:
        shell = subprocess.Popen(
            ["bash", "-euxo", "pipefail", "-c", script + "\n"],
            stdin=subprocess.DEVNULL,
            stdout=log,
            stderr=log,
            env=os.environ | {"TMPDIR": folder},
            start_new_session=True,
        )
        with contextlib.suppress(subprocess.TimeoutExpired):
            shell.wait(PAGE_TIMEOUT_SECONDS)
        # The page's servers are in the shell's own process group.
        with contextlib.suppress(ProcessLookupError):
            os.killpg(shell.pid, signal.SIGKILL)
        if shell.wait() != 0:
            log.seek(0)
            yield f"{page}: a command failed:\n{log.read()[-4000:]}"


def main() -> None:
    pages = [Path(argument) for argument in sys.argv[1:]]
    problems = [
        problem
        for page in pages
        for problem in (*broken_links(page), *failed_commands(page))
    ]
    if problems:
        sys.exit("\n".join(problems))


if __name__ == "__main__":
    main()
