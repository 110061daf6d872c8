"""A triggered capture of the feed."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from headwater import v1

if TYPE_CHECKING:
    from typing_extensions import Self


@dataclass(frozen=True)
class Capture:
    """`samples` are of the type `signal.datatype`. There are none if the request had `spectrum_only`."""

    signal: v1.CapturedSignal
    samples: bytes


class PendingCapture:
    """A capture that is armed. Leaving a `with` block closes it."""

    def __init__(self, call: Any) -> None:
        self._call = call
        # The first response says that the trigger is armed.
        next(call)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def wait(self) -> Capture:
        """Waits for the trigger, and receives the capture. Call it once."""
        responses = [v1.CaptureResponse.FromString(data) for data in self._call]
        if not responses:
            raise RuntimeError("the capture has been received already")
        return Capture(responses[0].signal, b"".join(response.samples for response in responses))

    def close(self) -> None:
        """Disarms the capture, from any thread. `wait` then raises `grpc.RpcError` with the code `CANCELLED`."""
        self._call.cancel()
