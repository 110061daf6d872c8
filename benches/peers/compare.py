"""Times Headwater and its peers on one simulated full-port capture."""

import argparse
import json
import sys
import tempfile
from collections import Counter
from collections.abc import Iterable
from dataclasses import asdict, dataclass
from pathlib import Path

from capture import Capture, Failure, Opportunity, frames_in
from schedule import Schedule
from tools import HERE, Tools, prepare, run, run_for_cpu_s, run_for_json, say

ROUNDS = 3
GNURADIO_LONGEST_S = 0.1
CHANNELIZERS = {"polyphase": "its polyphase bank", "overlap-save": "an FFTW channelizer"}


@dataclass(frozen=True)
class Timing:
    name: str
    signal_s: float
    cpu_s_per_s: float
    frames: int | None  # Those that are as expected; None if the receiver yields no frames.


@dataclass(frozen=True)
class CodewordTiming:
    clean_ns: float
    errors_ns: float


@dataclass(frozen=True)
class Results:
    frames_sent: int
    headwater: Timing
    peers: list[Timing]
    times_faster_than_fastest_peer: float
    reed_solomon: dict[str, CodewordTiming]


class Race:
    """Each method runs one receiver once."""

    def __init__(self, tools: Tools, capture: Capture) -> None:
        self.tools, self.capture = tools, capture
        self.expected = capture.expected_frames()
        self.schedule = Schedule(capture)
        self.schedule.write(capture.file("schedule"))

    def timing(self, name: str, cpu_s: float, frames: Iterable[tuple[Opportunity, bytes]]) -> Timing:
        duration_s = self.capture.duration_s
        return Timing(name, duration_s, cpu_s / duration_s, (Counter(frames) & self.expected).total())

    def headwater(self) -> Timing:
        meta, plan, reports = map(self.capture.file, ("sigmf-meta", "plan.pcap", "reports.jsonl"))
        reports.unlink(missing_ok=True)
        settings = ("--backend", "cpu", "--threads", "1")
        cpu_s = run_for_cpu_s(self.tools.headwater, "decode", meta, "--plan", plan, *settings, "--jsonl", reports)
        return self.timing("Headwater", cpu_s, frames_in(reports))

    def liquid(self, channelizer: str) -> Timing:
        schedule, samples, output = map(self.capture.file, ("schedule", "sigmf-data", "decoded"))
        told = run_for_json(self.tools.receiver, channelizer, schedule, samples, output)
        name = f"liquid-dsp {told['version']} and libfec, with {CHANNELIZERS[channelizer]}"
        return self.timing(name, told["cpu_s"], self.schedule.frames_in(output))

    def gnuradio(self) -> Timing:
        signal_s = min(self.capture.duration_s, GNURADIO_LONGEST_S)
        told = run_for_json(self.tools.gnuradio_python, HERE / "flowgraph.py", self.capture.stem, str(signal_s))
        return Timing(f"GNU Radio {told['version']}, as far as raw bytes", signal_s, told["cpu_s"] / signal_s, None)


def time_reed_solomon(tools: Tools) -> dict[str, CodewordTiming]:
    say("timing Reed-Solomon (cargo may build first)")
    told = {
        "headwater": run_for_json(
            "cargo", "run", "--release", "-p", "headwater-benches", "--", "reed-solomon", "--json"
        ),
        "libfec": run_for_json(tools.reed_solomon),
    }
    return {name: CodewordTiming(times["clean_ns"], times["errors_ns"]) for name, times in told.items()}


def measure(headwater: Path | None, duration_s: float, work: Path) -> Results:
    tools = prepare(headwater, work)
    reed_solomon = time_reed_solomon(tools)
    say(f"simulating {duration_s} s of full-port")
    capture = Capture(work / "full-port")
    run(tools.headwater, "simulate", "full-port", "--duration", f"{duration_s * 1000:f}ms", "--out", capture.stem)
    race = Race(tools, capture)
    rounds = []
    for index in range(ROUNDS):
        say(f"round {index + 1} of {ROUNDS}")
        rounds.append([race.headwater(), *map(race.liquid, CHANNELIZERS), race.gnuradio()])
    # A round that lost frames stands before any that did not; otherwise the fastest does.
    ours, *peers = (min(runs, key=lambda run: (run.frames or 0, run.cpu_s_per_s)) for runs in zip(*rounds, strict=True))
    ratio = min(peer.cpu_s_per_s for peer in peers) / ours.cpu_s_per_s
    return Results(race.expected.total(), ours, peers, ratio, reed_solomon)


def print_table(rows: list[list[str]]) -> None:
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    for name, *cells in rows:
        print(name.ljust(widths[0]), *map(str.rjust, cells, widths[1:]), sep="  ")


def print_results(results: Results) -> None:
    rows = [["full-port", "signal s", "CPU s/s", "/ Headwater", f"frames of {results.frames_sent}"]]
    for each in [results.headwater, *results.peers]:
        ratio = each.cpu_s_per_s / results.headwater.cpu_s_per_s
        frames = "-" if each.frames is None else str(each.frames)
        rows.append([each.name, f"{each.signal_s:.3f}", f"{each.cpu_s_per_s:.2f}", f"{ratio:.2f}", frames])
    print_table(rows)
    print(f"\nHeadwater runs at {results.times_faster_than_fastest_peer:.2f} times the speed of the fastest peer.\n")
    ours, theirs = results.reed_solomon["headwater"], results.reed_solomon["libfec"]
    cases = [("clean", ours.clean_ns, theirs.clean_ns), ("10 errors", ours.errors_ns, theirs.errors_ns)]
    rows = [["RS(240,220)", "Headwater ns", "libfec ns", "libfec / Headwater"]]
    print_table(rows + [[case, f"{our:.0f}", f"{their:.0f}", f"{their / our:.1f}"] for case, our, their in cases])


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
    with tempfile.TemporaryDirectory(prefix="headwater-peers-") as work:
        results = measure(arguments.headwater and arguments.headwater.resolve(), arguments.duration, Path(work))
    print_results(results)
    if arguments.json:
        arguments.json.write_text(json.dumps(asdict(results), indent=2) + "\n")
    if results.headwater.frames != results.frames_sent:
        raise Failure("Headwater lost frames, so its speed does not count")


if __name__ == "__main__":
    try:
        main()
    except (Failure, OSError) as error:
        sys.exit(f"error: {error}")
