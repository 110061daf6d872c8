"""Drives the built program. `clients/check` builds it, installs this package and runs these tests."""

import json
import os
import subprocess
import sys
from contextlib import contextmanager
from pathlib import Path

import grpc
import pytest

from headwater import Client, v1

ROOT = Path(__file__).parents[3]
BUILD = Path(os.environ.get("CARGO_TARGET_DIR", ROOT / "target")) / "debug"
STEM = ROOT / "testdata/qam64-atdma"
EXPECTED = [json.loads(line) for line in STEM.with_suffix(".expected.jsonl").read_text().splitlines()]
SENT = [(report["sid"], frame) for report in EXPECTED for frame in report["frames"]]
PLAN = f"--plan={STEM}.plan.pcap"


@contextmanager
def serve(*flags, listen="127.0.0.1:0"):
    command = [BUILD / "headwater", "serve", "--backend=cpu", f"--listen={listen}", *flags]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stderr=subprocess.PIPE, text=True) as process:
        try:
            yield next(line for line in process.stderr if line.startswith("listening on ")).split()[-1]
        finally:
            process.kill()


def frames(batches):
    return [(report.sid, frame.data.hex()) for batch in batches for report in batch.reports for frame in report.frames]


def plan_frames():
    rest = STEM.with_suffix(".plan.pcap").read_bytes()[24:]
    while rest:
        end = 16 + int.from_bytes(rest[8:12], "little")
        yield rest[16:end]
        rest = rest[end:]


@pytest.mark.parametrize(
    "example", [[sys.executable, ROOT / "clients/python/examples/frames.py"], [BUILD / "examples/frames"]]
)
def test_the_python_and_rust_examples_print_every_frame(example):
    with serve(f"--feed={STEM}", PLAN) as address:
        printed = subprocess.check_output([*example, address], text=True, timeout=60)
    assert printed.splitlines() == [f"SID {sid}: {len(frame) // 2} bytes" for sid, frame in SENT]


def test_a_controller_gives_the_plan():
    ucd, *maps = plan_frames()
    with serve(f"--feed={STEM}") as address, Client(address) as client:
        client.configure(v1.ConfigureRequest(channels=[v1.ChannelConfig(ucd_frame=ucd)]))
        requests = [v1.ScheduleRequest(maps=[v1.Allocation(map_frame=frame)]) for frame in [*maps, maps[0]]]
        problems = [problem.kind for response in client.schedule(requests) for problem in response.problems]
        assert problems == [v1.MAP_PROBLEM_KIND_OVERLAPPING]
        assert frames(client.subscribe()) == SENT
        assert client.status().ports[0].channels[0].frames == len(SENT)


def test_a_subscription_outlives_the_receiver_and_says_so():
    with serve("--feed=-", "--format=cs16", "--sample-rate=1M", "--frequency=20M") as address:
        batches = Client(address).subscribe()
        assert not next(batches).restarted
    with serve(f"--feed={STEM}", PLAN, listen=address):
        assert next(batches).restarted
        assert frames(batches) == SENT


def test_a_token_is_shown_and_refusals_are_raised(tmp_path):
    token, access = "a-token-for-reading", tmp_path / "access"
    access.write_text(f"read {token}\n")
    with serve(f"--feed={STEM}", PLAN, f"--access={access}") as address:
        for stream, code in [
            (Client(address).subscribe(), grpc.StatusCode.UNAUTHENTICATED),
            (
                Client(address, token=token).watch_spectrum(v1.WatchSpectrumRequest(bins=3)),
                grpc.StatusCode.INVALID_ARGUMENT,
            ),
        ]:
            with pytest.raises(grpc.RpcError) as refusal:
                next(stream)
            assert refusal.value.code() == code
        assert frames(Client(address, token=token).subscribe()) == SENT


def test_the_messages_of_every_file_are_exported():
    for path in (ROOT / "proto/headwater/v1").glob("*.proto"):
        names = [line.split()[1] for line in path.read_text().splitlines() if line.startswith(("message ", "enum "))]
        assert names and all(hasattr(v1, name) for name in names), path
