import json
import re
from pathlib import Path
from urllib.parse import urlencode
from urllib.request import urlopen

import yaml

from support import DEPLOY, TOKEN, free_port, live_flags, run, wait_for

ALERTS, DASHBOARD = DEPLOY / "monitoring/alerts.yaml", DEPLOY / "monitoring/dashboard.json"


def feed(processes, capture):
    with processes.all[0].stdin as pipe:
        pipe.write(Path(f"{capture}.sigmf-data").read_bytes())


def test_every_alert_fires_when_it_should():
    run("promtool", "check", "rules", ALERTS)
    run("promtool", "test", "rules", DEPLOY / "checks/alerts.yaml")


def test_the_metrics_are_well_formed_and_documented(processes, capture):
    _, url = processes.serve(*live_flags(capture))
    feed(processes, capture)
    text = wait_for(lambda: 'state="ended"} 1' in (text := urlopen(f"{url}/metrics").read().decode()) and text)
    run("promtool", "check", "metrics", input=text)
    served = set(re.findall(r"# TYPE headwater_(\w+)", text))
    assert served <= set(re.findall(r"`(\w+)`", (DEPLOY / "../docs/monitoring.md").read_text()))
    assert set(re.findall(r"headwater_(\w+?)(?:_bucket)?\b", ALERTS.read_text() + DASHBOARD.read_text())) <= served


def test_prometheus_scrapes_over_tls_and_answers_the_dashboard(processes, capture, secrets, tmp_path):
    protection = [f"--tls-cert={secrets}/tls.crt", f"--tls-key={secrets}/tls.key", f"--access={secrets}/access"]
    _, url = processes.serve(*live_flags(capture), *protection)
    job = {
        "job_name": "headwater",
        "scheme": "https",
        "scrape_interval": "1s",
        "authorization": {"credentials": TOKEN},
        "tls_config": {"ca_file": f"{secrets}/tls.crt"},
        "static_configs": [{"targets": [url.removeprefix("https://")]}],
    }
    config, address = tmp_path / "prometheus.yaml", f"127.0.0.1:{free_port()}"
    config.write_text(yaml.dump({"scrape_configs": [job], "rule_files": [str(ALERTS)]}))
    flags = [f"--config.file={config}", f"--web.listen-address={address}", f"--storage.tsdb.path={tmp_path}/data"]
    processes.start("prometheus", *flags)
    feed(processes, capture)

    def query(expression):
        return json.load(urlopen(f"http://{address}/api/v1/query?{urlencode({'query': expression})}"))["data"]["result"]

    wait_for(lambda: query("count_over_time(headwater_mer_db[1m]) > 2 and headwater_frames_total > 0"))
    for panel in json.loads(DASHBOARD.read_text())["panels"]:
        for target in panel["targets"]:
            assert query(target["expr"].replace("$port", ".*").replace("$__rate_interval", "1m")), target
