"""A full-port capture's files, and the frames that it holds."""

import json
from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path

SAMPLE_RATE_HZ = 102_400_000
SYMBOL_RATE_HZ = 5_120_000
CHANNEL_SPACING_HZ = 6_400_000
SAMPLE_BYTES = 4  # 16 bits each of I and Q.

# A transmit opportunity: the channel's ID and the first minislot.
Opportunity = tuple[int, int]


class ComparisonError(Exception):
    """Stops the comparison; the message is for the user."""


@dataclass(frozen=True)
class Capture:
    stem: Path

    def file(self, suffix: str) -> Path:
        return Path(f"{self.stem}.{suffix}")

    @property
    def duration_s(self) -> float:
        return self.file("sigmf-data").stat().st_size / SAMPLE_BYTES / SAMPLE_RATE_HZ

    def tuning(self) -> tuple[int, int]:
        """The centre frequency in Hz, and the master clock's count at the first sample."""
        meta = json.loads(self.file("sigmf-meta").read_text())
        if meta["global"]["core:datatype"] != "ci16_le" or meta["global"]["core:sample_rate"] != SAMPLE_RATE_HZ:
            raise ComparisonError("the peers take only ci16_le samples at 102.4 MS/s")
        segment = meta["captures"][0]
        return round(segment["core:frequency"]), segment.get("headwater:timestamp", 0)

    def expected_frames(self) -> Counter[tuple[Opportunity, bytes]]:
        return Counter(frames_in(self.file("expected.jsonl")))


def frames_in(jsonl: Path) -> Iterable[tuple[Opportunity, bytes]]:
    """Each frame and its opportunity, from a file of expected results or of Headwater's reports."""
    with jsonl.open() as lines:
        for report in map(json.loads, lines):
            for frame in report.get("frames", []):
                data = frame if isinstance(frame, str) else frame["data"]
                yield (report["channel_id"], report["minislot"]), bytes.fromhex(data)
