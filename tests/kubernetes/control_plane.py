"""A real Kubernetes control plane, the real Dask operator and MinIO, all on loopback."""

import json
import os
import secrets
import socket
import ssl
import subprocess
import sys
import urllib.error
import urllib.request
from contextlib import suppress
from importlib.util import find_spec
from pathlib import Path

from node import Node
from processes import ROOT, get, wait_until

SERVER, S3_PORT = "https://127.0.0.1:6443", 9000
CRDS = (
    Path(find_spec("dask_kubernetes").origin).parent
    / "operator/deployment/helm/dask-kubernetes-operator/crds"
)


class ControlPlane:
    def __init__(self, folder):
        is_isolated = [name for _, name in socket.if_nameindex()] == ["lo"]
        assert is_isolated, "run these tests with make kubernetes"
        self.folder, self.programs = folder, {}
        # Nothing else of the caller's is passed on, so no kubeconfig or credential of theirs is.
        self.env = {
            "PATH": os.pathsep.join([os.path.dirname(sys.executable), os.environ["PATH"]]),
            "HOME": str(folder),
            "PYTHONPATH": str(ROOT),
            "PYTHONUNBUFFERED": "1",
            "OMP_NUM_THREADS": "1",
            "OPENBLAS_NUM_THREADS": "1",
            # Idle Dask processes would otherwise wake 100 times a second.
            "DASK_DISTRIBUTED__WORKER__PROFILE__ENABLED": "False",
            "DASK_DISTRIBUTED__ADMIN__TICK__INTERVAL": "500ms",
            "AWS_EC2_METADATA_DISABLED": "true",
        }
        self.aws = {
            "AWS_ENDPOINT_URL": f"http://127.0.0.1:{S3_PORT}",
            "AWS_ACCESS_KEY_ID": "tester",
            "AWS_SECRET_ACCESS_KEY": secrets.token_hex(),
            "AWS_DEFAULT_REGION": "us-east-1",
        }
        self.tokens = {"admin": secrets.token_hex(), "user": secrets.token_hex()}
        self.certificate, self.key = folder / "tls.crt", folder / "tls.key"
        self.admin = self.kubeconfig("admin", "default")
        (folder / "s3/my-bucket").mkdir(parents=True)
        self.start_api_server()
        self.start_controllers()
        self.start_s3()
        self.node = Node(self.api, folder / "pods", self.env, self.certificate, self.key)
        self.node.start()

    def start(self, command, **env):
        words = command.split()
        with (self.folder / f"{words[0]}.log").open("a") as log:
            self.programs[words[0]] = subprocess.Popen(
                words, cwd=self.folder, env=self.env | env, stdout=log, stderr=log
            )

    def stop(self, program):
        self.programs[program].kill()
        self.programs.pop(program).wait()

    def close(self):
        self.node.stopped.set()
        self.node.join()
        for program in list(self.programs):
            self.stop(program)

    def start_api_server(self):
        self.start(
            "openssl req -x509 -newkey rsa:2048 -nodes -days 1 -subj /CN=node "
            "-addext subjectAltName=IP:127.0.0.1 -keyout tls.key -out tls.crt"
        )
        assert self.programs["openssl"].wait() == 0
        self.tls = ssl.create_default_context(cafile=self.certificate)
        (self.folder / "tokens.csv").write_text(
            f"{self.tokens['admin']},admin,1,system:masters\n{self.tokens['user']},user,2\n"
        )
        self.start("etcd --data-dir etcd --unsafe-no-fsync")
        self.start(
            "kube-apiserver --etcd-servers=http://127.0.0.1:2379 --bind-address=127.0.0.1 "
            "--advertise-address=127.0.0.1 --endpoint-reconciler-type=none "
            "--disable-admission-plugins=TaintNodesByCondition "
            "--service-cluster-ip-range=127.2.0.0/24 --authorization-mode=RBAC "
            "--token-auth-file=tokens.csv --tls-cert-file=tls.crt --tls-private-key-file=tls.key "
            "--service-account-key-file=tls.key --service-account-signing-key-file=tls.key "
            f"--service-account-issuer={SERVER}"
        )
        wait_until(self.is_ready)

    def is_ready(self):
        with suppress(OSError):
            return self.api("GET", "/api/v1/namespaces/default")

    def start_controllers(self):
        # The garbage collector knows at once only the kinds that exist when it starts.
        self.kubectl("create", "-f", CRDS)
        self.kubectl("wait", "--for=condition=Established", "crd", "--all")
        common = f"--kubeconfig={self.admin} --leader-elect=false --secure-port=0"
        self.start(f"kube-controller-manager {common} --controllers=*,-node-lifecycle-controller")
        self.start(f"kube-scheduler {common}")

    def start_operator(self):
        self.start(
            "kopf run -m dask_kubernetes.operator.controller --all-namespaces --standalone",
            KUBECONFIG=str(self.admin),
        )

    def start_s3(self):
        self.start(
            f"minio server s3 --address 127.0.0.1:{S3_PORT}",
            MINIO_UPDATE="off",
            MINIO_BROWSER="off",
            MINIO_ROOT_USER=self.aws["AWS_ACCESS_KEY_ID"],
            MINIO_ROOT_PASSWORD=self.aws["AWS_SECRET_ACCESS_KEY"],
        )
        wait_until(lambda: get(S3_PORT, "/minio/health/cluster"))

    def kubeconfig(self, user, namespace):
        cluster = {"server": SERVER, "certificate-authority": str(self.certificate)}
        context = {"cluster": "test", "user": user, "namespace": namespace}
        config = {
            "apiVersion": "v1",
            "kind": "Config",
            "clusters": [{"name": "test", "cluster": cluster}],
            "users": [{"name": user, "user": {"token": self.tokens[user]}}],
            "contexts": [{"name": "test", "context": context}],
            "current-context": "test",
        }
        path = self.folder / f"{user}-{namespace}.kubeconfig"
        path.write_text(json.dumps(config))
        return path

    def kubectl(self, *words):
        """Run kubectl as the cluster's administrator."""
        words = ["kubectl", f"--kubeconfig={self.admin}", *words]
        subprocess.run(words, env=self.env, check=True, stdout=subprocess.DEVNULL)

    def api(self, method, path, body=None):
        """Call the API as the administrator. What does not exist is None."""
        kind = "strategic-merge-patch+json" if method == "PATCH" else "json"
        headers = {
            "Authorization": f"Bearer {self.tokens['admin']}",
            "Content-Type": f"application/{kind}",
        }
        content = None if body is None else json.dumps(body).encode()
        request = urllib.request.Request(SERVER + path, content, headers, method=method)
        opener = urllib.request.build_opener(
            urllib.request.ProxyHandler({}), urllib.request.HTTPSHandler(context=self.tls)
        )
        try:
            with opener.open(request, timeout=60) as response:
                return json.load(response)
        except urllib.error.HTTPError as error:
            if error.code != 404:
                error.add_note(error.read().decode())
                raise
        return None
