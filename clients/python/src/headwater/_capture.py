"""A triggered capture of the feed."""

from __future__ import annotations

from collections.abc import Generator
from dataclasses import dataclass

from headwater import v1


@dataclass(frozen=True)
class Capture:
    """`samples` are of the type `signal.datatype`. There are none if the request had `spectrum_only`."""

    signal: v1.CapturedSignal
    samples: bytes


class PendingCapture:
    """A capture that is armed."""

    def __init__(self, responses: Generator[v1.CaptureResponse, None, None]) -> None:
        self._responses = responses
        # The first response says that the trigger is armed.
        next(responses)

    def wait(self) -> Capture:
        """Waits for the trigger, and receives the capture."""
        signal = next(self._responses).signal
        return Capture(signal, b"".join(response.samples for response in self._responses))

    def close(self) -> None:
        """Disarms the capture."""
        self._responses.close()
