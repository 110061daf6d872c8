"""Runs programs for the checks. All of them listen on loopback only."""

import json
import os
import re
import shutil
import socket
import subprocess
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

DEPLOY = Path(__file__).resolve().parent.parent
HEADWATER = os.environ["HEADWATER"]
TOKEN = "a-token-for-reading"
PATIENCE_S = 120


def run(*command: object, **options: Any) -> str:
    done = subprocess.run(list(map(str, command)), capture_output=True, text=True, check=False, **options)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


def wait_for(look: Callable[[], Any]) -> Any:
    """The first true answer. A server that is not up yet gives none."""
    deadline = time.monotonic() + PATIENCE_S
    while time.monotonic() < deadline:
        try:
            if answer := look():
                return answer
        except OSError:
            pass
        time.sleep(0.2)
    raise TimeoutError


def free_port() -> int:
    with socket.create_server(("127.0.0.1", 0)) as server:
        return int(server.getsockname()[1])


def expected(stem: Path) -> list[Any]:
    return [json.loads(line) for line in Path(f"{stem}.expected.jsonl").read_text().splitlines()]


class Processes:
    def __init__(self, directory: Path) -> None:
        self.directory = directory
        self.all: list[subprocess.Popen[bytes]] = []

    def start(self, *command: object) -> Path:
        """Returns the path of its log."""
        log = self.directory / f"{len(self.all)}.log"
        with log.open("w") as file:
            self.all.append(subprocess.Popen(list(map(str, command)), stdin=subprocess.PIPE, stdout=file, stderr=file))
        return log

    def serve(self, *flags: object) -> tuple[str, str]:
        """Starts a receiver, and returns its gRPC address and its page's URL."""
        log = self.start(HEADWATER, "serve", "--listen=127.0.0.1:0", "--http=127.0.0.1:0", *flags)
        pattern = r"(https?://[\d.:]+).*listening on ([\d.:]+)[\"\n]"
        wait_for(lambda: self.all[-1].poll() is not None or re.search(pattern, log.read_text(), re.DOTALL))
        found = re.search(pattern, log.read_text(), re.DOTALL)
        assert found, log.read_text()
        return found[2], found[1]


def live_flags(stem: Path) -> list[str]:
    """For a port that takes a simulated capture's samples on standard input."""
    meta = json.loads(Path(f"{stem}.sigmf-meta").read_text())
    about = meta["global"] | meta["captures"][0]
    timestamp = next((value for key, value in about.items() if key.endswith("timestamp")), 0)
    return [
        "--feed=-",
        f"--plan={stem}.plan.pcap",
        f"--sample-rate={about['core:sample_rate']}",
        f"--frequency={about['core:frequency']}",
        f"--format={about['core:datatype']}",
        f"--timestamp={timestamp}",
        "--backend=cpu",
    ]


def open_browser(playwright: Any, profile: Path, **options: Any) -> Any:
    program = shutil.which("chromium")
    assert program, "chromium is not on PATH"
    flags = (
        "--headless --disable-gpu --disable-quic --no-first-run --disable-background-networking "
        "--disable-component-update --disable-sync"
    )
    return playwright.chromium.launch_persistent_context(
        profile, executable_path=program, args=flags.split(), chromium_sandbox=os.geteuid() != 0, **options
    )
