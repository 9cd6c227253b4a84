"""A real API server admits the CronJob and its pod. No pod can run there."""

import copy
import os
import subprocess
from pathlib import Path

import pytest
import requests
import yaml

from tests.clusters import free_port
from tests.processes import Started, wait_until
from tests.samples import ROOT, write_lines

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore:Unverified HTTPS")]
SMALL = {"cpu": "500m", "memory": "512Mi", "ephemeral-storage": "1Gi"}


@pytest.fixture
def create(tmp_path):
    if not (programs := os.environ.get("FOLDWISE_KUBERNETES")):
        pytest.skip("needs a folder with etcd and kube-apiserver: set FOLDWISE_KUBERNETES")
    clients, peers, port = f"http://127.0.0.1:{free_port()}", f"http://127.0.0.1:{free_port()}", free_port()
    subprocess.run(["openssl", "genrsa", "-out", key := tmp_path / "key.pem"], check=True, capture_output=True)
    etcd = [f"--data-dir={tmp_path}/etcd", f"--listen-client-urls={clients}", f"--advertise-client-urls={clients}"]
    etcd += [
        f"--listen-peer-urls={peers}",
        f"--initial-advertise-peer-urls={peers}",
        f"--initial-cluster=default={peers}",
    ]
    api = [
        f"--etcd-servers={clients}", f"--secure-port={port}", f"--cert-dir={tmp_path}", "--bind-address=127.0.0.1",
        "--advertise-address=127.0.0.1", "--endpoint-reconciler-type=none", "--service-account-issuer=test",
        f"--service-account-key-file={key}", f"--service-account-signing-key-file={key}",
        f"--token-auth-file={write_lines(tmp_path / 'tokens', ['token,admin,1,system:masters'])}",
        "--service-cluster-ip-range=10.0.0.0/24", "--disable-admission-plugins=ServiceAccount",
    ]  # fmt: skip
    session = requests.Session()
    session.verify, session.trust_env, session.headers["Authorization"] = False, False, "Bearer token"

    def is_ready():
        assert server.process.poll() is None, server.said[-2000:]
        return "Serving securely" in server.said and session.get(f"https://127.0.0.1:{port}/readyz").ok

    with (
        Started(tmp_path / "etcd.log", Path(programs, "etcd"), *etcd),
        Started(tmp_path / "api.log", Path(programs, "kube-apiserver"), *api) as server,
    ):
        wait_until(is_ready)
        yield lambda path, body: session.post(f"https://127.0.0.1:{port}/{path}?fieldValidation=Strict", json=body)


def test_the_cronjob_is_admitted_under_restricted_and_a_small_limit_range(create):
    labels = {f"pod-security.kubernetes.io/{mode}": "restricted" for mode in ("enforce", "warn")}
    assert create("api/v1/namespaces", {"metadata": {"name": "strict", "labels": labels}}).ok
    limits = {"limits": [{"type": "Container", "default": SMALL}]}
    assert create("api/v1/namespaces/strict/limitranges", {"metadata": {"name": "small"}, "spec": limits}).ok
    cronjob = yaml.safe_load((ROOT / "deploy/cronjob.yaml").read_text())
    answer = create("apis/batch/v1/namespaces/strict/cronjobs", cronjob)
    assert answer.ok and "warning" not in answer.headers, answer.text

    pod = cronjob["spec"]["jobTemplate"]["spec"]["template"] | {"metadata": {"generateName": "retrain-"}}
    answer = create("api/v1/namespaces/strict/pods", pod)
    assert answer.ok, answer.text
    without_limits, unrestricted = copy.deepcopy(pod), copy.deepcopy(pod)
    del without_limits["spec"]["containers"][0]["resources"]["limits"]
    del unrestricted["spec"]["securityContext"]
    assert [create("api/v1/namespaces/strict/pods", other).status_code for other in (without_limits, unrestricted)] == [
        422,
        403,
    ]
