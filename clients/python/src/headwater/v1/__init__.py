"""The messages and enumerations of the protobuf package `headwater.v1`."""

from headwater.v1.bonding_pb2 import *
from headwater.v1.capture_pb2 import *
from headwater.v1.docsis_pb2 import *
from headwater.v1.dvb_rcc_pb2 import *
from headwater.v1.quality_pb2 import *
from headwater.v1.radsl_pb2 import *
from headwater.v1.receiver_pb2 import *
from headwater.v1.report_pb2 import *
from headwater.v1.status_pb2 import *
