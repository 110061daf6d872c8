import subprocess

import pytest

from support import HEADWATER, TOKEN, Processes, run


@pytest.fixture
def processes(tmp_path):
    started = Processes(tmp_path)
    yield started
    for process in reversed(started.all):
        process.terminate()
        try:
            process.wait(10)
        except subprocess.TimeoutExpired:
            process.kill()


@pytest.fixture(scope="session")
def capture(tmp_path_factory):
    """The stem of a capture of one channel with ingress."""
    stem = tmp_path_factory.mktemp("capture") / "capture"
    run(HEADWATER, "simulate", "plant-ingress", "--duration=100ms", "--out", stem)
    return stem


@pytest.fixture(scope="session")
def secrets(tmp_path_factory):
    """A directory with `tls.crt`, `tls.key` and `access`."""
    directory = tmp_path_factory.mktemp("secrets")
    request = "req -x509 -newkey rsa:2048 -nodes -subj /CN=headwater -addext subjectAltName=IP:127.0.0.1"
    run("openssl", *request.split(), "-keyout", directory / "tls.key", "-out", directory / "tls.crt")
    (directory / "access").write_text(f"read {TOKEN}\n")
    return directory
