"""A client for Headwater's gRPC API. The messages are in `headwater.v1`."""

from headwater import v1
from headwater._client import Client

__all__ = ["Client", "v1"]
