import json
import subprocess

import pytest
import yaml
from headwater import Client, v1

from support import DEPLOY, TOKEN, expected, free_port, run, wait_for

CHART = DEPLOY / "helm/headwater"
EVERYTHING = {
    "ports": [{"name": "a"}, {"name": "b", "feed": "tcp-listen://0.0.0.0:7000"}, {"name": "c", "feed": "/data/c.wav"}],
    "portsPerPod": 2,
    "tls": {"secretName": "tls", "clientCertificates": True},
    "access": {"secretName": "access"},
    "gpu": {"enabled": True, "runtimeClassName": "nvidia"},
    "serviceMonitor": {"enabled": True, "endpoint": {"authorization": {"credentials": {"name": "t", "key": "t"}}}},
    "extraVolumes": [{"name": "data", "emptyDir": {}}],
    "extraVolumeMounts": [{"name": "data", "mountPath": "/data"}],
}
# It makes the kind known, but is not the operator's schema.
SERVICE_MONITOR_KIND = """
apiVersion: apiextensions.k8s.io/v1
kind: CustomResourceDefinition
metadata: {name: servicemonitors.monitoring.coreos.com}
spec:
  group: monitoring.coreos.com
  scope: Namespaced
  names: {kind: ServiceMonitor, plural: servicemonitors}
  versions:
    - name: v1
      served: true
      storage: true
      schema: {openAPIV3Schema: {type: object, x-kubernetes-preserve-unknown-fields: true}}
"""


def render(values):
    return run("helm", "template", "rx", CHART, "--values=-", input=json.dumps(values))


def objects(values):
    return {(it["kind"], it["metadata"]["name"]): it for it in yaml.safe_load_all(render(values))}


def test_lint():
    for values in [{"insecure": True}, EVERYTHING]:
        run("helm", "lint", "--strict", CHART, "--values=-", input=json.dumps(values))


@pytest.mark.parametrize(
    ("values", "cause"),
    [
        ({}, "or else insecure=true"),
        ({"insecure": True, "ports": [{"name": "a"}, {"name": "a"}]}, "two ports have the name a"),
        ({"insecure": True, "ports": [{"name": "Node_1"}]}, "pattern"),
        ({"insecure": True, "portsPerPod": 0}, "portsPerPod"),
    ],
)
def test_mistakes_are_named(values, cause):
    with pytest.raises(AssertionError, match=cause):
        render(values)


def test_a_thousand_ports_are_sharded():
    made = objects({"insecure": True, "ports": [{"name": f"n{index}"} for index in range(1001)]})
    assert made["StatefulSet", "rx"]["spec"]["replicas"] == len(made["ConfigMap", "rx"]["data"]) == 251
    service = made["Service", "rx-n999"]["spec"]
    assert (list(service["selector"].values()), service["ports"][2]["targetPort"]) == (["rx-249"], 4994)
    assert 'feed = "udp://0.0.0.0:4994"\nname = "n999"' in made["ConfigMap", "rx"]["data"]["rx-249.toml"]


def test_two_pods_serve_four_ports_to_one_client(processes, capture, tmp_path):
    files = {"feed": f"{capture}.sigmf-meta", "plan": f"{capture}.plan.pcap"}
    ports = [{"name": name} for name in "abcd"]
    made = objects({"insecure": True, "backend": "cpu", "ports": ports, "portsPerPod": 2, "portDefaults": files})
    arguments = made["StatefulSet", "rx"]["spec"]["template"]["spec"]["containers"][0]["args"][1:]
    flags = [flag for flag in arguments if not flag.startswith(("--listen", "--http", "--config"))]
    addresses = {}
    for name, text in made["ConfigMap", "rx"]["data"].items():
        (tmp_path / name).write_text(text)
        addresses[name.removesuffix(".toml")], _ = processes.serve(f"--config={tmp_path / name}", *flags)
    assert len(addresses) == 2
    sent = {frame for line in expected(capture) for frame in line["frames"]}
    for name in "abcd":
        [pod] = made["Service", f"rx-{name}"]["spec"]["selector"].values()
        with Client(addresses[pod]) as client:
            assert len(client.status().ports) == 2
            reports = [report for batch in client.subscribe(v1.SubscribeRequest(port=name)) for report in batch.reports]
        assert len(sent & {frame.data.hex() for report in reports for frame in report.frames}) > 0.9 * len(sent)


def test_an_api_server_accepts_it_in_a_restricted_namespace(processes, secrets, tmp_path):
    store, peer, port = f"http://127.0.0.1:{free_port()}", f"http://127.0.0.1:{free_port()}", free_port()
    processes.start(
        *f"""etcd --data-dir={tmp_path}/etcd --listen-client-urls={store} --advertise-client-urls={store}
        --listen-peer-urls={peer} --initial-advertise-peer-urls={peer} --initial-cluster=default={peer}""".split()
    )
    (tmp_path / "tokens").write_text(f"{TOKEN},admin,1,system:masters\n")
    processes.start(
        *f"""kube-apiserver --etcd-servers={store} --bind-address=127.0.0.1 --secure-port={port}
        --advertise-address=127.0.0.1 --endpoint-reconciler-type=none --service-cluster-ip-range=10.0.0.0/16
        --tls-cert-file={secrets}/tls.crt --tls-private-key-file={secrets}/tls.key --token-auth-file={tmp_path}/tokens
        --service-account-key-file={secrets}/tls.key --service-account-signing-key-file={secrets}/tls.key
        --service-account-issuer=https://127.0.0.1:{port}""".split()
    )
    kubectl = f"""kubectl --kubeconfig=/dev/null --server=https://127.0.0.1:{port} --token={TOKEN}
        --certificate-authority={secrets}/tls.crt --cache-dir={tmp_path}/cache --warnings-as-errors""".split()
    wait_for(
        lambda: subprocess.run([*kubectl, "get", "--raw=/readyz"], capture_output=True, check=False).stdout == b"ok"
    )
    run(*kubectl, "apply", "--filename=-", input=SERVICE_MONITOR_KIND)
    run(*kubectl, "create", "namespace", "strict")
    run(*kubectl, "label", "namespace", "strict", "pod-security.kubernetes.io/warn=restricted")
    run(*kubectl, "wait", "--for=condition=established", "crd", "--all")
    dry_run = [*kubectl, "apply", "--namespace=strict", "--dry-run=server", "--validate=strict", "--filename=-"]
    for values, count in [({"insecure": True}, 4), (EVERYTHING, 7)]:
        assert run(*dry_run, input=render(values)).count("created (server dry run)") == count
    with pytest.raises(AssertionError, match="violate PodSecurity"):
        run(*dry_run, input=render(EVERYTHING).replace("runAsNonRoot: true", "runAsNonRoot: false"))
