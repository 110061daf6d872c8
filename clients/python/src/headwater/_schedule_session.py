"""A stream of MAPs that is opened again after it breaks, and that says when the receiver has restarted."""

from __future__ import annotations

from collections.abc import Callable, Generator, Iterable, Iterator
from dataclasses import dataclass
from queue import SimpleQueue
from threading import Event
from typing import TYPE_CHECKING, Any

import grpc

from headwater import v1

if TYPE_CHECKING:
    from typing_extensions import Self

RETRY_INTERVAL_S = 0.1

# It starts a Schedule call, whose responses are bytes.
_StartCall = Callable[[Iterator[v1.ScheduleRequest]], Any]


@dataclass(frozen=True)
class NewRun:
    """The first response of a run of the receiver, the first run included.

    Give that run its channels and flows, and look at `response.anchor_state`, before you send it MAPs.
    """

    response: v1.ScheduleResponse


@dataclass(frozen=True)
class Resumed:
    """The first response after an outage, from the same run as before."""

    response: v1.ScheduleResponse


@dataclass(frozen=True)
class Response:
    """A time update, whose `request_number` is 0, or the answer to the oldest MAPs that have had none."""

    response: v1.ScheduleResponse


@dataclass(frozen=True)
class Outage:
    """The receiver cannot be reached. MAPs that have had no answer will get none.

    This comes again for each attempt, about ten times a second.
    """

    error: grpc.RpcError


class ScheduleSession:
    """One port's stream of MAPs. Iterate over it for its events, and keep doing so. A `with` block closes it."""

    def __init__(self, start_call: _StartCall, port: str, tick_interval_us: int) -> None:
        self._start_call = start_call
        self._call: Any = None
        self._is_closed = Event()
        self._opening = v1.ScheduleRequest(port=port, tick_interval_us=tick_interval_us)
        # The open stream's requests, which a None ends. There is no queue during an outage.
        self._requests: SimpleQueue[v1.ScheduleRequest | None] | None = None
        self._run_id: int | None = None
        self._events = self._run()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def __iter__(self) -> Self:
        return self

    def __next__(self) -> NewRun | Resumed | Response | Outage:
        """Raises `grpc.RpcError` if the receiver refuses the stream, as it does once the feed has ended."""
        return next(self._events)

    def send(self, maps: Iterable[v1.Allocation]) -> bool:
        """Queues MAPs, from any thread.

        During an outage it drops them and returns False, so that a new run never gets MAPs before its channels.
        """
        requests = self._requests
        if requests is not None:
            requests.put(v1.ScheduleRequest(port=self._opening.port, maps=maps))
        return requests is not None

    def close(self) -> None:
        """Ends the stream and its events, from any thread."""
        self._is_closed.set()
        self._requests = None
        if self._call is not None:
            self._call.cancel()

    def _run(self) -> Generator[NewRun | Resumed | Response | Outage, None, None]:
        while not self._is_closed.is_set():
            try:
                yield from self._follow_one_stream()
            except grpc.RpcError as error:
                if self._is_closed.is_set():
                    return
                if error.code() != grpc.StatusCode.UNAVAILABLE:
                    raise
                yield Outage(error)
            self._is_closed.wait(RETRY_INTERVAL_S)

    def _follow_one_stream(self) -> Generator[NewRun | Resumed | Response, None, None]:
        requests: SimpleQueue[v1.ScheduleRequest | None] = SimpleQueue()
        requests.put(self._opening)
        self._call = self._start_call(iter(requests.get, None))
        try:
            for response in map(v1.ScheduleResponse.FromString, self._call):
                if self._is_closed.is_set():
                    return
                is_first = self._requests is None
                is_new_run = response.run_id != self._run_id
                self._requests = requests
                self._run_id = response.run_id
                if is_new_run:
                    yield NewRun(response)
                elif is_first:
                    yield Resumed(response)
                else:
                    yield Response(response)
        finally:
            self._requests = None
            requests.put(None)
            self._call.cancel()
