"""The client. It names the gRPC methods itself, so only the message classes are generated."""

from __future__ import annotations

import time
from collections.abc import Generator, Iterable
from typing import TYPE_CHECKING, Any, TypeVar

import grpc
from google.protobuf.message import Message

from headwater import v1

if TYPE_CHECKING:
    from typing_extensions import Self

_Response = TypeVar("_Response", bound=Message)

_RETRY_INTERVAL_S = 0.1
_CHANNEL_OPTIONS = [("grpc.initial_reconnect_backoff_ms", 100), ("grpc.max_reconnect_backoff_ms", 1000)]


class Client:
    """A connection to a receiver at `HOST:PORT`. A call that is refused raises `grpc.RpcError`.

    `tls_ca` is the PEM certificate of the authority to trust, and `tls_identity` a client's PEM certificate and key.
    Either turns TLS on. A stream's call is made when it is first iterated, and cancelled when it is closed.
    """

    def __init__(
        self,
        address: str = "127.0.0.1:50051",
        *,
        token: str | None = None,
        tls_ca: bytes | None = None,
        tls_identity: tuple[bytes, bytes] | None = None,
    ) -> None:
        self._metadata = () if token is None else (("authorization", f"Bearer {token}"),)
        if tls_ca is None and tls_identity is None:
            self._channel = grpc.insecure_channel(address, _CHANNEL_OPTIONS)
        else:
            certificate, key = tls_identity or (None, None)
            credentials = grpc.ssl_channel_credentials(tls_ca, key, certificate)
            self._channel = grpc.secure_channel(address, credentials, _CHANNEL_OPTIONS)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        self._channel.close()

    def configure(self, request: v1.ConfigureRequest) -> v1.ConfigureResponse:
        """Adds, changes or removes channels. If any part is refused, nothing changes."""
        return v1.ConfigureResponse.FromString(self._call("unary_unary", "Configure", request))

    def schedule(self, requests: Iterable[v1.ScheduleRequest]) -> Generator[v1.ScheduleResponse, None, None]:
        """Sends MAPs as `requests` yields them, on another thread. Yields their responses and any time updates."""
        return self._stream("stream_stream", "Schedule", iter(requests), v1.ScheduleResponse)

    def subscribe(
        self, request: v1.SubscribeRequest | None = None, *, retry_for_s: float = 30.0
    ) -> Generator[v1.SubscribeResponse, None, None]:
        """Yields batches of reports until the feed ends. The first is empty, and confirms the subscription.

        If the connection then breaks, it is tried again for `retry_for_s`, and the stream resumes where it was.
        A batch's `missed_reports` and `restarted` say what could not be recovered.
        """
        resumable = v1.SubscribeRequest()
        resumable.CopyFrom(request or v1.SubscribeRequest())
        # When to stop retrying; None while connected. It starts in the past, so that the first call is not retried.
        give_up_at: float | None = 0.0
        while True:
            try:
                for batch in self._stream("unary_stream", "Subscribe", resumable, v1.SubscribeResponse):
                    _advance_cursor(resumable, batch)
                    give_up_at = None
                    yield batch
                return
            except grpc.RpcError as error:
                if give_up_at is None:
                    give_up_at = time.monotonic() + retry_for_s
                if error.code() != grpc.StatusCode.UNAVAILABLE or time.monotonic() >= give_up_at:
                    raise
                time.sleep(_RETRY_INTERVAL_S)

    def status(self, port: str = "") -> v1.GetStatusResponse:
        """The status of the named port, or of all ports."""
        return v1.GetStatusResponse.FromString(self._call("unary_unary", "GetStatus", v1.GetStatusRequest(port=port)))

    def watch_spectrum(
        self, request: v1.WatchSpectrumRequest | None = None
    ) -> Generator[v1.WatchSpectrumResponse, None, None]:
        """Yields the feed's power spectrum at intervals."""
        request = request or v1.WatchSpectrumRequest()
        return self._stream("unary_stream", "WatchSpectrum", request, v1.WatchSpectrumResponse)

    def _call(self, call_type: str, method: str, request: object) -> Any:
        """Starts a call whose responses are bytes. `call_type` names a method of `grpc.Channel`."""
        path = f"/headwater.v1.Receiver/{method}"
        make_stub = getattr(self._channel, call_type)
        stub = make_stub(path, request_serializer=lambda message: message.SerializeToString())
        return stub(request, metadata=self._metadata)

    def _stream(
        self, call_type: str, method: str, request: object, response_type: type[_Response]
    ) -> Generator[_Response, None, None]:
        call = self._call(call_type, method, request)
        try:
            yield from map(response_type.FromString, call)
        finally:
            call.cancel()


def _advance_cursor(request: v1.SubscribeRequest, batch: v1.SubscribeResponse) -> None:
    """Makes `request` resume after `batch`. The new cursor replaces its port's old one, and any that names no port."""
    other_ports = [cursor for cursor in request.resume if cursor.port not in ("", batch.port)]
    del request.resume[:]
    request.resume.extend([*other_ports, batch.cursor])
