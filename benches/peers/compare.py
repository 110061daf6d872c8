"""Times Headwater and its peers on one simulated full-port capture."""

import argparse
import json
import sys
import tempfile
from collections import Counter
from collections.abc import Iterable
from dataclasses import asdict, dataclass
from pathlib import Path

from capture import Capture, ComparisonError, Opportunity, frames_in
from schedule import Schedule
from tools import HERE, Tools, prepare, print_progress, run, run_for_cpu_s, run_for_json

ROUNDS = 3
GNURADIO_MAX_SIGNAL_S = 0.1
CHANNELIZERS = {"polyphase": "its polyphase bank", "overlap-save": "an FFTW channelizer"}


@dataclass(frozen=True)
class ReceiverTiming:
    name: str
    signal_s: float
    cpu_s_per_s: float
    frames: int | None  # How many frames were correct; None if the receiver yields no frames.


@dataclass(frozen=True)
class CodewordTiming:
    clean_ns: float
    errors_ns: float


@dataclass(frozen=True)
class Results:
    frames_sent: int
    headwater: ReceiverTiming
    peers: list[ReceiverTiming]
    times_faster_than_fastest_peer: float
    reed_solomon: dict[str, CodewordTiming]


class Receivers:
    """The receivers that are compared. Each `time_` method runs one of them once on the capture."""

    def __init__(self, tools: Tools, capture: Capture) -> None:
        self.tools = tools
        self.capture = capture
        self.expected = capture.expected_frames()
        self.schedule = Schedule(capture)
        self.schedule.write(capture.file("schedule"))

    def timing(self, name: str, cpu_s: float, frames: Iterable[tuple[Opportunity, bytes]]) -> ReceiverTiming:
        duration_s = self.capture.duration_s
        correct_frames = Counter(frames) & self.expected
        return ReceiverTiming(name, duration_s, cpu_s / duration_s, correct_frames.total())

    def time_headwater(self) -> ReceiverTiming:
        meta = self.capture.file("sigmf-meta")
        plan = self.capture.file("plan.pcap")
        reports = self.capture.file("reports.jsonl")
        reports.unlink(missing_ok=True)
        settings = ("--backend", "cpu", "--threads", "1")
        cpu_s = run_for_cpu_s(self.tools.headwater, "decode", meta, "--plan", plan, *settings, "--jsonl", reports)
        return self.timing("Headwater", cpu_s, frames_in(reports))

    def time_liquid(self, channelizer: str) -> ReceiverTiming:
        schedule = self.capture.file("schedule")
        samples = self.capture.file("sigmf-data")
        output = self.capture.file("decoded")
        printed = run_for_json(self.tools.receiver, channelizer, schedule, samples, output)
        name = f"liquid-dsp {printed['version']} and libfec, with {CHANNELIZERS[channelizer]}"
        return self.timing(name, printed["cpu_s"], self.schedule.frames_in(output))

    def time_gnuradio(self) -> ReceiverTiming:
        signal_s = min(self.capture.duration_s, GNURADIO_MAX_SIGNAL_S)
        printed = run_for_json(self.tools.gnuradio_python, HERE / "flowgraph.py", self.capture.stem, str(signal_s))
        name = f"GNU Radio {printed['version']}, as far as raw bytes"
        return ReceiverTiming(name, signal_s, printed["cpu_s"] / signal_s, None)


def time_reed_solomon(tools: Tools) -> dict[str, CodewordTiming]:
    print_progress("timing Reed-Solomon (cargo may build first)")
    printed = {
        "headwater": run_for_json(
            "cargo", "run", "--release", "-p", "headwater-benches", "--", "reed-solomon", "--json"
        ),
        "libfec": run_for_json(tools.reed_solomon),
    }
    return {name: CodewordTiming(times["clean_ns"], times["errors_ns"]) for name, times in printed.items()}


def representative(timings: Iterable[ReceiverTiming]) -> ReceiverTiming:
    """The round of one receiver that counts: the one with the fewest correct frames, and of those the fastest."""
    return min(timings, key=lambda timing: (timing.frames or 0, timing.cpu_s_per_s))


def measure(headwater: Path | None, duration_s: float, work_dir: Path) -> Results:
    tools = prepare(headwater, work_dir)
    reed_solomon = time_reed_solomon(tools)
    print_progress(f"simulating {duration_s} s of full-port")
    capture = Capture(work_dir / "full-port")
    run(tools.headwater, "simulate", "full-port", "--duration", f"{duration_s * 1000:f}ms", "--out", capture.stem)
    receivers = Receivers(tools, capture)
    rounds = []
    for index in range(ROUNDS):
        print_progress(f"round {index + 1} of {ROUNDS}")
        timings = [receivers.time_headwater()]
        timings += [receivers.time_liquid(channelizer) for channelizer in CHANNELIZERS]
        timings.append(receivers.time_gnuradio())
        rounds.append(timings)
    timings_by_receiver = zip(*rounds, strict=True)
    ours, *peers = map(representative, timings_by_receiver)
    ratio = min(peer.cpu_s_per_s for peer in peers) / ours.cpu_s_per_s
    return Results(receivers.expected.total(), ours, peers, ratio, reed_solomon)


def print_table(rows: list[list[str]]) -> None:
    """Aligns the first column to the left, and the others to the right."""
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    for name, *cells in rows:
        print(name.ljust(widths[0]), *map(str.rjust, cells, widths[1:]), sep="  ")


def print_results(results: Results) -> None:
    rows = [["full-port", "signal s", "CPU s/s", "/ Headwater", f"frames of {results.frames_sent}"]]
    for timing in [results.headwater, *results.peers]:
        ratio = timing.cpu_s_per_s / results.headwater.cpu_s_per_s
        frames = "-" if timing.frames is None else str(timing.frames)
        rows.append([timing.name, f"{timing.signal_s:.3f}", f"{timing.cpu_s_per_s:.2f}", f"{ratio:.2f}", frames])
    print_table(rows)
    print(f"\nHeadwater runs at {results.times_faster_than_fastest_peer:.2f} times the speed of the fastest peer.\n")
    print_reed_solomon(results.reed_solomon["headwater"], results.reed_solomon["libfec"])


def print_reed_solomon(ours: CodewordTiming, libfec: CodewordTiming) -> None:
    rows = [["RS(240,220)", "Headwater ns", "libfec ns", "libfec / Headwater"]]
    cases = [("clean", ours.clean_ns, libfec.clean_ns), ("10 errors", ours.errors_ns, libfec.errors_ns)]
    for case, our_ns, libfec_ns in cases:
        rows.append([case, f"{our_ns:.0f}", f"{libfec_ns:.0f}", f"{libfec_ns / our_ns:.1f}"])
    print_table(rows)


def seconds(text: str) -> float:
    if not 0.01 <= float(text) <= 10:
        raise argparse.ArgumentTypeError(f"{text} is not from 0.01 to 10 seconds")
    return float(text)


def main() -> None:
    parser = argparse.ArgumentParser(prog="benches/peers/run", description=__doc__)
    parser.add_argument("--duration", type=seconds, default=0.5, metavar="S", help="seconds of signal (default: 0.5)")
    parser.add_argument("--headwater", type=Path, metavar="PATH", help="the program (default: a fresh release build)")
    parser.add_argument("--json", type=Path, metavar="OUT", help="also write the results to this file")
    arguments = parser.parse_args()
    headwater = arguments.headwater.resolve() if arguments.headwater else None
    with tempfile.TemporaryDirectory(prefix="headwater-peers-") as work_dir:
        results = measure(headwater, arguments.duration, Path(work_dir))
    print_results(results)
    if arguments.json:
        arguments.json.write_text(json.dumps(asdict(results), indent=2) + "\n")
    if results.headwater.frames != results.frames_sent:
        raise ComparisonError("Headwater lost frames, so its speed does not count")


if __name__ == "__main__":
    try:
        main()
    except (ComparisonError, OSError) as error:
        sys.exit(f"error: {error}")
