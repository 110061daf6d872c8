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
BUILD_DIR = Path(os.environ.get("CARGO_TARGET_DIR", ROOT / "target")) / "debug"
CAPTURE = ROOT / "testdata/qam64-atdma"
EXPECTED_REPORTS = [json.loads(line) for line in CAPTURE.with_suffix(".expected.jsonl").read_text().splitlines()]
# The capture has one collision. Both of its requests are heard, and they are listed in the order of their arrival.
SENT_FRAMES = [
    (report["sid"], frame) for report in EXPECTED_REPORTS for frame in report["frames"] + report.get("may_deliver", [])
]
PLAN_FLAG = f"--plan={CAPTURE}.plan.pcap"
PCAP_FILE_HEADER_BYTES = 24
PCAP_RECORD_HEADER_BYTES = 16


@contextmanager
def serve(*flags, listen="127.0.0.1:0"):
    """Runs `headwater serve`, and yields the address that it listens on."""
    command = [BUILD_DIR / "headwater", "serve", "--backend=cpu", f"--listen={listen}", *flags]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stderr=subprocess.PIPE, text=True) as process:
        try:
            yield next(line for line in process.stderr if line.startswith("listening on ")).split()[-1]
        finally:
            process.kill()


def frames_in(batches):
    bursts = [burst for batch in batches for report in batch.reports for burst in (report, *report.other_bursts)]
    return [(burst.sid, frame.data.hex()) for burst in bursts for frame in burst.frames]


def plan_frames():
    """The MAC frames in the capture's plan: a UCD, then its MAPs."""
    records = CAPTURE.with_suffix(".plan.pcap").read_bytes()[PCAP_FILE_HEADER_BYTES:]
    while records:
        captured_bytes = int.from_bytes(records[8:12], "little")
        end = PCAP_RECORD_HEADER_BYTES + captured_bytes
        yield records[PCAP_RECORD_HEADER_BYTES:end]
        records = records[end:]


@pytest.mark.parametrize(
    "example", [[sys.executable, ROOT / "clients/python/examples/frames.py"], [BUILD_DIR / "examples/frames"]]
)
def test_the_python_and_rust_examples_print_every_frame(example):
    with serve(f"--feed={CAPTURE}", PLAN_FLAG) as address:
        printed = subprocess.check_output([*example, address], text=True, timeout=60)
    assert printed.splitlines() == [f"SID {sid}: {len(frame) // 2} bytes" for sid, frame in SENT_FRAMES]


def test_a_controller_can_send_the_ucd_and_the_maps():
    ucd, *maps = plan_frames()
    with serve(f"--feed={CAPTURE}") as address, Client(address) as client:
        client.configure(v1.ConfigureRequest(channels=[v1.ChannelConfig(ucd_frame=ucd)]))
        # The first MAP is sent again at the end, where it must be refused.
        requests = [v1.ScheduleRequest(maps=[v1.Allocation(map_frame=frame)]) for frame in [*maps, maps[0]]]
        problems = [problem.kind for response in client.schedule(requests) for problem in response.problems]
        assert problems == [v1.MAP_PROBLEM_KIND_OVERLAPPING]
        assert frames_in(client.subscribe()) == SENT_FRAMES
        assert client.status().ports[0].channels[0].frames == len(SENT_FRAMES)


def test_a_subscription_survives_a_restart_of_the_receiver_and_reports_it():
    with serve("--feed=-", "--format=cs16", "--sample-rate=1M", "--frequency=20M") as address:
        batches = Client(address).subscribe()
        assert not next(batches).restarted
    with serve(f"--feed={CAPTURE}", PLAN_FLAG, listen=address):
        assert next(batches).restarted
        assert frames_in(batches) == SENT_FRAMES


def test_a_token_is_sent_and_refusals_are_raised(tmp_path):
    token = "a-token-for-reading"
    access = tmp_path / "access"
    access.write_text(f"read {token}\n")
    with serve(f"--feed={CAPTURE}", PLAN_FLAG, f"--access={access}") as address:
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
        assert frames_in(Client(address, token=token).subscribe()) == SENT_FRAMES


def test_the_messages_of_every_file_are_exported():
    for path in (ROOT / "proto/headwater/v1").glob("*.proto"):
        names = [line.split()[1] for line in path.read_text().splitlines() if line.startswith(("message ", "enum "))]
        assert names and all(hasattr(v1, name) for name in names), path
