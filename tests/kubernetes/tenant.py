"""A user who has rights in one namespace only, and types the manual's commands."""

import re
import subprocess
import time
import uuid

from processes import ROOT, assert_same_values, n_done, wait_until

BLOCKS = re.findall(r"```sh\n(.*?)```", (ROOT / "docs/clusters.md").read_text(), re.S)
COMMANDS = [line.strip() for text in BLOCKS for line in text.replace("\\\n", "").splitlines()]


def manual(*phrases):
    """Return the manual's first command that has these phrases."""
    return next(line for line in COMMANDS if all(phrase in line for phrase in phrases))


class Tenant:
    def __init__(self, plane, study):
        self.plane, self.study, self.namespace = plane, study, f"n{uuid.uuid4().hex[:8]}"
        self.store = f"s3://my-bucket/{self.namespace}.zarr"
        plane.kubectl("create", "namespace", self.namespace)
        restricted = "pod-security.kubernetes.io/enforce=restricted"
        plane.kubectl("label", "namespace", self.namespace, restricted)
        for command in (
            "create role dask --verb=* --resource=daskclusters,daskautoscalers",
            "create rolebinding dask --role=dask --user=user",
            "create rolebinding edit --clusterrole=edit --user=user",
        ):
            plane.kubectl("-n", self.namespace, *command.split())
        wait_until(lambda: self.list("serviceaccounts"))
        self.env = plane.env | {"KUBECONFIG": str(plane.kubeconfig("user", self.namespace))}
        study.path = study.path.rename(study.folder / "power.toml")
        lines = [f"{name}={value}\n" for name, value in plane.aws.items()]
        (study.folder / "aws.env").write_text("".join(lines))
        self.type(manual("create secret"))

    def begin(self, command, **env):
        command = command.replace("s3://my-bucket/power.zarr", self.store)
        return subprocess.Popen(
            ["bash", "-o", "pipefail", "-c", command],
            cwd=self.study.folder,
            env=self.env | env,
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            text=True,
        )

    def type(self, command, **env):
        return self.finish(self.begin(command, **env))

    def finish(self, process):
        output = process.communicate(timeout=400)[0]
        assert process.returncode == 0, output
        return output

    def apply(self, flags="", command=None):
        """Start a study on two workers, and keep the commands that are printed for it."""
        command = command or manual("epldist kubernetes", "--secret", "kubectl apply")
        output = self.type(re.sub(r" (?=[|>] )", f" --workers 2 {flags} ", command, count=1))
        self.watch, self.stop = re.findall(r"^  (kubectl .*)", output, re.M)

    def apply_until_midway(self, flags=""):
        self.study.stop_after(12)
        self.apply(flags)
        wait_until(lambda: self.study.calls > 12, seconds=400)
        wait_until(lambda: n_done(self.store) and len(self.pods("worker", "Running")) == 2)

    def list(self, kind, group="api/v1"):
        time.sleep(0.3)  # tests ask again and again, on the cores that the pods need
        return self.plane.api("GET", f"/{group}/namespaces/{self.namespace}/{kind}")["items"]

    def pods(self, container, *phases):
        return [
            pod["metadata"]["name"]
            for pod in self.list("pods")
            if pod["spec"]["containers"][0]["name"] == container
            and pod["status"]["phase"] in phases
        ]

    def evict(self, pod):
        """Do to a pod what draining its node does."""
        body = {"apiVersion": "policy/v1", "kind": "Eviction", "metadata": {"name": pod}}
        self.plane.api("POST", f"/api/v1/namespaces/{self.namespace}/pods/{pod}/eviction", body)

    def jobs(self):
        return self.list("jobs", "apis/batch/v1")

    def ending(self):
        """Wait for the runner's Job to end, and return its status."""

        def ended():
            for job in self.jobs():
                is_runner = not job["metadata"]["name"].endswith("-workers")
                for condition in job["status"].get("conditions", []) * is_runner:
                    if condition["type"] in ("Complete", "Failed"):
                        return job["status"] | condition

        return wait_until(ended, seconds=400)

    def assert_no_worker_is_left(self):
        wait_until(lambda: not self.pods("worker", "Pending", "Running"), seconds=60)
        assert not self.running_containers()

    def running_containers(self):
        pods = [pod for pod in self.plane.node.pods.values() if pod.namespace == self.namespace]
        return [own for pod in pods for own in pod.containers if own.is_running]

    def assert_finishes(self, store=None):
        self.study.open()
        status = self.ending()
        assert status["type"] == "Complete"
        assert not status.get("failed")  # no retry was used up
        assert_same_values(store or self.store, self.study.expected)
        self.assert_no_worker_is_left()

    def leave(self):
        self.study.open()
        self.plane.kubectl("-n", self.namespace, "delete", "job,daskcluster", "--all")
        wait_until(lambda: not self.list("pods"))
        self.plane.node.resize(cpu=100)
