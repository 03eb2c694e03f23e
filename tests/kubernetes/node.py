"""A stand-in for a node: it runs each pod's containers as processes, and reports on them.

It has no images, resource limits, security settings, network policies or liveness probes.
"""

import base64
import http.server
import itertools
import os
import re
import signal
import ssl
import subprocess
import threading
import time
import urllib.parse
from contextlib import suppress
from pathlib import Path

import psutil
from processes import get

NAME, PORT = "node", 10250
# As in a container, the command is process 1, and all that it starts ends with it.
CONTAINED = ("unshare", "--pid", "--fork", "--kill-child", "--mount-proc")


def expand(text, env):
    """Replace $(NAME) and $$ as Kubernetes does."""
    return re.sub(r"\$\$|\$\((\w+)\)", lambda m: env.get(m[1], m[0]) if m[1] else "$", text)


class Container:
    def __init__(self, spec, words, env, log):
        self.spec, self.words, self.env, self.log = spec, words, env, log
        self.restarts = -1
        self.start()

    def start(self):
        self.restarts += 1
        with self.log.open("a") as log:
            self.process = subprocess.Popen(
                [*CONTAINED, *self.words],
                cwd=self.log.parent,
                env=self.env,
                stdin=subprocess.DEVNULL,
                stdout=log,
                stderr=log,
            )

    @property
    def is_running(self):
        return self.process.poll() is None

    def stop(self, seconds):
        with suppress(psutil.NoSuchProcess):
            for first in psutil.Process(self.process.pid).children():
                first.send_signal(signal.SIGTERM)
        with suppress(subprocess.TimeoutExpired):
            self.process.wait(seconds)
        self.process.kill()
        self.process.wait()

    def is_ready(self):
        probe = self.spec.get("readinessProbe")
        if probe is None or not self.is_running:
            return self.is_running
        ports = {port["name"]: port["containerPort"] for port in self.spec["ports"]}
        # Only schedulers' readiness is ever read, and they listen on every address.
        is_scheduler = self.spec["name"] == "scheduler"
        port, path = ports[probe["httpGet"]["port"]], probe["httpGet"]["path"]
        return not is_scheduler or bool(get(port, path))

    def status(self):
        code = self.process.poll()
        if code is None:
            state = {"running": {}}
        else:
            state = {"terminated": {"exitCode": code if code >= 0 else 128 - code}}
        return {
            "name": self.spec["name"],
            "image": self.spec["image"],
            "imageID": "",
            "ready": self.is_ready(),
            "restartCount": self.restarts,
            "state": state,
        }


class Pod(threading.Thread):
    def __init__(self, node, pod, address):
        super().__init__(daemon=True)
        self.node, self.api, self.spec, self.address = node, node.api, pod["spec"], address
        self.namespace, self.name = pod["metadata"]["namespace"], pod["metadata"]["name"]
        self.folder = node.folder / self.namespace / self.name
        self.folder.mkdir(parents=True)
        self.deleted, self.grace = threading.Event(), 30
        self.sidecars, self.containers, self.reported = [], [], None

    def fetch(self, kind, name):
        return self.api("GET", f"/api/v1/namespaces/{self.namespace}/{kind}/{name}")

    def volume(self, volume):
        if "persistentVolumeClaim" in volume:
            claim = self.fetch(
                "persistentvolumeclaims", volume["persistentVolumeClaim"]["claimName"]
            )
            bound = self.api("GET", f"/api/v1/persistentvolumes/{claim['spec']['volumeName']}")
            return bound["spec"]["hostPath"]["path"]
        held = self.fetch("configmaps", volume["configMap"]["name"])
        files = {key: text.encode() for key, text in held.get("data", {}).items()}
        files |= {key: base64.b64decode(text) for key, text in held.get("binaryData", {}).items()}
        # The kubelet keeps the files in a hidden folder, and links to what is at its top.
        folder = self.folder / volume["name"]
        for item in volume["configMap"]["items"]:
            file = folder / "..data" / item["path"]
            file.parent.mkdir(parents=True, exist_ok=True)
            file.write_bytes(files[item["key"]])
        for top in (folder / "..data").iterdir():
            (folder / top.name).symlink_to(top)
        return str(folder)

    def launch(self, spec, volumes):
        def mounted(text):
            for mount in spec.get("volumeMounts", []):
                text = re.sub(f"^{mount['mountPath']}(?=/|$)", volumes[mount["name"]], text)
            return text

        env = {}
        for source in spec.get("envFrom", []):
            secret = self.fetch("secrets", source["secretRef"]["name"])["data"]
            env |= {name: base64.b64decode(value).decode() for name, value in secret.items()}
        for entry in spec["env"]:
            is_address = "valueFrom" in entry
            env[entry["name"]] = self.address if is_address else expand(entry["value"], env)
            env[entry["name"]] = mounted(env[entry["name"]])
        words = [mounted(expand(word, env)) for word in spec["command"] + spec["args"]]
        paths = [own["PYTHONPATH"] for own in (env, self.node.image) if "PYTHONPATH" in own]
        env = self.node.image | env | {"PYTHONPATH": os.pathsep.join(paths)}
        return Container(spec, words, env, self.folder / f"{spec['name']}.log")

    def run(self):
        volumes = {own["name"]: self.volume(own) for own in self.spec.get("volumes", [])}
        self.sidecars = [self.launch(own, volumes) for own in self.spec.get("initContainers", [])]
        self.containers = [self.launch(own, volumes) for own in self.spec["containers"]]
        lasting = self.sidecars + self.containers * (self.spec["restartPolicy"] == "Always")
        while not self.deleted.wait(0.5):
            for container in lasting:
                if not container.is_running:
                    container.start()
            if not any(container.is_running for container in self.containers):
                break
            self.report("Running")
        for container in self.containers + self.sidecars:
            container.stop(self.grace)
        has_failed = any(container.process.returncode for container in self.containers)
        self.report("Failed" if has_failed else "Succeeded")
        self.deleted.wait()
        self.api("DELETE", f"{self.path}?gracePeriodSeconds=0")

    @property
    def path(self):
        return f"/api/v1/namespaces/{self.namespace}/pods/{self.name}"

    def report(self, phase):
        statuses = [container.status() for container in self.containers]
        ready = str(all(status["ready"] for status in statuses))
        status = {
            "phase": phase,
            "podIP": self.address,
            "conditions": [
                {"type": kind, "status": ready} for kind in ("Ready", "ContainersReady")
            ],
            "initContainerStatuses": [container.status() for container in self.sidecars],
            "containerStatuses": statuses,
        }
        if status != self.reported:
            self.api("PATCH", f"{self.path}/status", {"status": status})
            self.reported = status


class Logs(http.server.BaseHTTPRequestHandler):
    """What the API server asks a kubelet on behalf of kubectl logs."""

    def do_GET(self):
        url = urllib.parse.urlparse(self.path)
        _, _, namespace, pod, name = url.path.split("/")
        container = self.server.node.container(namespace, pod, name)
        self.send_response(200)
        self.end_headers()
        with container.log.open("rb") as log, suppress(OSError):
            while "follow=true" in url.query and container.is_running:
                self.wfile.write(log.read())
                time.sleep(0.2)
            self.wfile.write(log.read())

    def log_message(self, *details):
        pass


class Node(threading.Thread):
    def __init__(self, api, folder, image, certificate, key):
        super().__init__(daemon=True)
        self.api, self.folder, self.image, self.pods = api, folder, image, {}
        self.addresses = (f"127.3.{n // 250}.{n % 250 + 1}" for n in itertools.count())
        self.hosts, self.stopped = Path(os.environ["EPLDIST_TEST_HOSTS"]), threading.Event()
        labels = {"kubernetes.io/os": "linux", "kubernetes.io/hostname": NAME}
        api("POST", "/api/v1/nodes", {"metadata": {"name": NAME, "labels": labels}})
        self.resize(cpu=100)
        server = http.server.ThreadingHTTPServer(("127.0.0.1", PORT), Logs)
        context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
        context.load_cert_chain(certificate, key)
        server.socket, server.node = context.wrap_socket(server.socket, server_side=True), self
        threading.Thread(target=server.serve_forever, daemon=True).start()

    def resize(self, cpu):
        room = {"cpu": str(cpu), "memory": "1Ti", "pods": "200"}
        status = {
            "capacity": room,
            "allocatable": room,
            "conditions": [{"type": "Ready", "status": "True"}],
            "addresses": [{"type": "InternalIP", "address": "127.0.0.1"}],
            "daemonEndpoints": {"kubeletEndpoint": {"Port": PORT}},
        }
        self.api("PATCH", f"/api/v1/nodes/{NAME}/status", {"status": status})

    def container(self, namespace, name, container):
        pod = next(p for p in self.pods.values() if (p.namespace, p.name) == (namespace, name))
        return next(c for c in pod.sidecars + pod.containers if c.spec["name"] == container)

    def run(self):
        while not self.stopped.wait(1):
            self.name_services()
            found = self.api("GET", f"/api/v1/pods?fieldSelector=spec.nodeName={NAME}")["items"]
            listed = {pod["metadata"]["uid"]: pod for pod in found}
            for uid in listed.keys() - self.pods.keys():
                self.pods[uid] = Pod(self, listed[uid], next(self.addresses))
                self.pods[uid].start()
            for uid, pod in self.pods.items():
                metadata = listed.get(uid, {}).get("metadata", {"deletionGracePeriodSeconds": 0})
                if "deletionGracePeriodSeconds" in metadata:
                    pod.grace = metadata["deletionGracePeriodSeconds"]
                    pod.deleted.set()

    def name_services(self):
        """Stand in for DNS. Services' addresses are on loopback, so they need no proxy."""
        lines = [f"127.0.0.1 localhost {NAME}\n"]
        for service in self.api("GET", "/api/v1/services")["items"]:
            name = service["metadata"]["name"]
            full = f"{name}.{service['metadata']['namespace']}"
            lines.append(f"{service['spec']['clusterIP']} {name} {full} {full}.svc.cluster.local\n")
        if self.hosts.read_text() != "".join(lines):
            self.hosts.write_text("".join(lines))  # in place, since it is mounted
