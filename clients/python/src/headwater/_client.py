"""The client. It names the gRPC methods itself, so only the message classes are generated."""

from __future__ import annotations

import time
from collections.abc import Generator, Iterable
from functools import partial
from typing import TYPE_CHECKING, Any, TypeVar

import grpc
from google.protobuf.message import Message

from headwater import v1
from headwater._capture import PendingCapture
from headwater._schedule_session import RETRY_INTERVAL_S, ScheduleSession

if TYPE_CHECKING:
    from typing_extensions import Self

_Response = TypeVar("_Response", bound=Message)

_CHANNEL_OPTIONS = [
    ("grpc.initial_reconnect_backoff_ms", 100),
    ("grpc.max_reconnect_backoff_ms", 1000),
    # Pings find a receiver whose host has vanished, within 30 s.
    ("grpc.keepalive_time_ms", 10_000),
    ("grpc.keepalive_timeout_ms", 20_000),
    ("grpc.http2.ping_timeout_ms", 20_000),
    ("grpc.http2.max_pings_without_data", 0),
]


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

    def schedule_session(self, port: str = "", *, tick_interval_us: int = 0) -> ScheduleSession:
        """Makes a stream for one port's MAPs that outlasts a restart of the receiver."""
        return ScheduleSession(partial(self._call, "stream_stream", "Schedule"), port, tick_interval_us)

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
                time.sleep(RETRY_INTERVAL_S)

    def status(self, port: str = "") -> v1.GetStatusResponse:
        """The status of the named port, or of all ports."""
        return v1.GetStatusResponse.FromString(self._call("unary_unary", "GetStatus", v1.GetStatusRequest(port=port)))

    def watch_spectrum(
        self, request: v1.WatchSpectrumRequest | None = None
    ) -> Generator[v1.WatchSpectrumResponse, None, None]:
        """Yields the feed's power spectrum at intervals."""
        request = request or v1.WatchSpectrumRequest()
        return self._stream("unary_stream", "WatchSpectrum", request, v1.WatchSpectrumResponse)

    def find_anchor(self, port: str = "") -> v1.FindAnchorResponse:
        """Starts a search for the feed's anchor. A schedule's responses say `ANCHOR_STATE_KNOWN` once it is found."""
        request = v1.FindAnchorRequest(port=port)
        return v1.FindAnchorResponse.FromString(self._call("unary_unary", "FindAnchor", request))

    def update_sids(self, request: v1.UpdateSidsRequest) -> v1.UpdateSidsResponse:
        """Releases SIDs, or says that their modems have loaded new pre-equalizer taps."""
        return v1.UpdateSidsResponse.FromString(self._call("unary_unary", "UpdateSids", request))

    def signal_quality(self, request: v1.GetSignalQualityRequest | None = None) -> v1.GetSignalQualityResponse:
        """The signal quality of a port's channels and SIDs. All pages are fetched, and joined into one response."""
        paged = v1.GetSignalQualityRequest()
        paged.CopyFrom(request or v1.GetSignalQualityRequest())
        quality = v1.GetSignalQualityResponse()
        while True:
            quality.MergeFromString(self._call("unary_unary", "GetSignalQuality", paged))
            if not quality.HasField("next_page"):
                return quality
            paged.page.CopyFrom(quality.next_page)
            quality.ClearField("next_page")

    def watch_failed_bursts(
        self, request: v1.WatchFailedBurstsRequest | None = None
    ) -> Generator[v1.WatchFailedBurstsResponse, None, None]:
        """Yields the reports of failed bursts, with their bytes. The first batch is empty. It does not reconnect."""
        request = request or v1.WatchFailedBurstsRequest()
        return self._stream("unary_stream", "WatchFailedBursts", request, v1.WatchFailedBurstsResponse)

    def capture(self, request: v1.CaptureRequest | None = None, *, timeout_s: float | None = None) -> PendingCapture:
        """Arms a capture of the feed, and returns once it is armed. After `timeout_s`, it fails."""
        request = request or v1.CaptureRequest()
        return PendingCapture(self._call("unary_stream", "Capture", request, timeout_s))

    def _call(self, call_type: str, method: str, request: object, timeout_s: float | None = None) -> Any:
        """Starts a call whose responses are bytes. `call_type` names a method of `grpc.Channel`."""
        path = f"/headwater.v1.Receiver/{method}"
        make_stub = getattr(self._channel, call_type)
        stub = make_stub(path, request_serializer=lambda message: message.SerializeToString())
        return stub(request, metadata=self._metadata, timeout=timeout_s)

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
