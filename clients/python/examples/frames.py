import sys

from headwater import Client

with Client(*sys.argv[1:2]) as client:
    for batch in client.subscribe():
        for report in batch.reports:
            for frame in report.frames:
                print(f"SID {report.sid}: {len(frame.data)} bytes")
