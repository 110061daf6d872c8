"""A client for Headwater's gRPC API. The messages are in `headwater.v1`."""

from headwater import v1
from headwater._capture import Capture, PendingCapture
from headwater._client import Client
from headwater._schedule_session import NewRun, Outage, Response, Resumed, ScheduleSession

__all__ = ["Capture", "Client", "NewRun", "Outage", "PendingCapture", "Response", "Resumed", "ScheduleSession", "v1"]
