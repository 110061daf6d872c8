"""Prints a line for each frame that a receiver decodes. Usage: frames.py [HOST:PORT]"""

import sys

from headwater import Client

address = sys.argv[1] if len(sys.argv) > 1 else "127.0.0.1:50051"
with Client(address) as client:
    for batch in client.subscribe():
        for report in batch.reports:
            for burst in (report, *report.other_bursts):
                for frame in burst.frames:
                    print(f"SID {report.sid}: {len(frame.data)} bytes")
