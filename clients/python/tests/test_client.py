"""Drives the built program. `clients/check` builds it, installs this package and runs these tests."""

import json
import os
import subprocess
import sys
from contextlib import contextmanager
from pathlib import Path
from threading import Timer

import grpc
import pytest

from headwater import Client, NewRun, Outage, Response, v1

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


def test_a_schedule_session_tells_of_a_restart_and_drops_maps_until_then():
    ucd, *maps = plan_frames()
    allocations = [v1.Allocation(map_frame=frame) for frame in maps]
    with serve(f"--feed={CAPTURE}") as address:
        client = Client(address)
        session = client.schedule_session()
        first = next(session)
        assert isinstance(first, NewRun)
    assert isinstance(next(session), Outage)
    assert not session.send(allocations)
    with serve(f"--feed={CAPTURE}", listen=address):
        second = next(event for event in session if not isinstance(event, Outage))
        assert isinstance(second, NewRun) and second.response.run_id != first.response.run_id
        client.configure(v1.ConfigureRequest(channels=[v1.ChannelConfig(ucd_frame=ucd)]))
        assert session.send(allocations)
        answer = next(session)
        assert isinstance(answer, Response) and not answer.response.problems
        assert frames_in(client.subscribe()) == SENT_FRAMES
        session.close()


def test_the_plant_can_be_looked_into():
    sid = next(sid for sid, _ in SENT_FRAMES if sid < 0x2000)
    channel_id = EXPECTED_REPORTS[0]["channel_id"]
    with serve(f"--feed={CAPTURE}", PLAN_FLAG, "--full-scale-dbmv=20") as address, Client(address) as client:
        client.update_sids(v1.UpdateSidsRequest(new_taps=[v1.NewTaps(channel_id=channel_id, sid=sid)]))
        pending = client.capture(v1.CaptureRequest(trigger=v1.CAPTURE_TRIGGER_SID, sid=sid, before_us=0), timeout_s=60)
        assert [report for batch in client.watch_failed_bursts() for report in batch.reports] == []
        capture = pending.wait()
        assert capture.signal.report.sid == sid
        first_byte = 4 * capture.signal.start.sample
        recorded = CAPTURE.with_suffix(".sigmf-data").read_bytes()
        assert capture.samples == recorded[first_byte : first_byte + 4 * capture.signal.sample_count]
        (quality,) = client.signal_quality(v1.GetSignalQualityRequest(sids=[sid])).sids
        assert quality.power_dbmv == pytest.approx(quality.power_dbfs + 20, abs=1e-4)


def test_a_session_and_a_capture_can_be_closed_from_another_thread():
    with serve(f"--feed={CAPTURE}") as address, Client(address) as client:
        with client.schedule_session() as session:
            assert isinstance(next(session), NewRun)
            Timer(0.05, session.close).start()
            assert list(session) == [] and not session.send([])
        with client.capture() as pending, pytest.raises(grpc.RpcError) as refusal:
            Timer(0.05, pending.close).start()
            pending.wait()
        assert refusal.value.code() == grpc.StatusCode.CANCELLED


def test_a_search_for_the_anchor_shows_in_the_status():
    with serve(f"--feed={CAPTURE}") as address, Client(address) as client:
        assert client.find_anchor().run_id == client.status().run_id
        assert client.status().ports[0].feed.anchor_state == v1.ANCHOR_STATE_SEARCHING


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
