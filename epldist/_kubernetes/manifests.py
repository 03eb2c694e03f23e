"""The Kubernetes objects of one run.

One Job holds the runner, with the Dask scheduler beside it, and another holds the workers. No pod
may call Kubernetes, so the workers' lives are tied to the runner's in three other ways:

- A worker is placed only while the runner's pod has a node, so it never takes the runner's room.
- A worker that loses the runner fails and frees its room. Its successor waits, however long the
  runner does.
- A worker that hears that the run is over succeeds, and that ends the workers' Job.
"""

import base64
import hashlib
import json
import re
from typing import Any

from .._errors import InputError, printable
from .bundle import STUDY
from .settings import RESULTS, Settings
from .supervision import DISRUPTED

Object = dict[str, Any]

NAME_LABEL = "epldist-name"
_FOLDER = "/study"
_COMM_PORT, _HTTP_PORT, _WORKER_HTTP_PORT, _STATE_PORT = 8786, 8787, 8788, 8789
# kubectl apply copies each object into an annotation, which may have 256 KiB.
_MOST_BYTES = 260_000


def manifests(settings: Settings, files: dict[str, bytes]) -> list[Object]:
    """Return all that a run needs, in the order in which to create it."""
    objects = _objects(settings, files, settings.name)
    # A Job cannot be changed, so whatever differs makes a run with another name.
    digest = hashlib.sha256(json.dumps(objects).encode()).hexdigest()[:8]
    return _objects(settings, files, f"{settings.name}-{digest}")


def _objects(settings: Settings, files: dict[str, bytes], run: str) -> list[Object]:
    def named(version: str, kind: str, name: str, **body: Any) -> Object:
        metadata = {"name": name, "labels": {NAME_LABEL: settings.name}}
        if settings.namespace is not None:
            metadata["namespace"] = settings.namespace
        return {"apiVersion": version, "kind": kind, "metadata": metadata, **body}

    keys = {path: _key(number, path) for number, path in enumerate(files)}
    items = [{"key": key, "path": path} for path, key in keys.items()]
    study = {"name": "study", "configMap": {"name": run, "items": items}}
    objects = [
        named("networking.k8s.io/v1", "NetworkPolicy", settings.name, spec=_policy(settings)),
        named("v1", "ConfigMap", run, **_contents(files, keys)),
        named("v1", "Service", run, spec=_service(settings, run)),
        named("batch/v1", "Job", run, spec=_runner_job(settings, run, study)),
        named("batch/v1", "Job", f"{run}-workers", spec=_workers_job(settings, run, study)),
    ]
    _require_room(objects, files)
    if settings.claim is not None and settings.claim_size is not None:
        requests = {"storage": _quantity(settings.claim_size)}
        spec = {"accessModes": ["ReadWriteOnce"], "resources": {"requests": requests}}
        claim = named("v1", "PersistentVolumeClaim", settings.claim, spec=spec)
        del claim["metadata"]["labels"]  # deleting the run by its label must spare the results
        objects.insert(0, claim)
    return objects


def _key(number: int, path: str) -> str:
    return f"{number}-{re.sub(r'[^A-Za-z0-9.]', '_', path)[-200:]}"


def _contents(files: dict[str, bytes], keys: dict[str, str]) -> Object:
    contents: Object = {}
    for path, content in files.items():
        try:
            field, text = "data", content.decode()
        except UnicodeDecodeError:
            field, text = "binaryData", base64.b64encode(content).decode()
        contents.setdefault(field, {})[keys[path]] = text
    return contents


def _require_room(objects: list[Object], files: dict[str, bytes]) -> None:
    # kubectl's JSON spends six bytes on each of <, > and &.
    size = max(len(re.sub("[<>&]", "......", json.dumps(own))) for own in objects)
    if size > _MOST_BYTES:
        largest = max(files, key=lambda path: len(files[path]))
        raise InputError(
            f"the study and its modules take {size:,} bytes, and kubectl applies at most "
            f"{_MOST_BYTES:,}; install the largest, {printable(largest)}, as a package, both here "
            "and in the image"
        )


def _labels(settings: Settings, job: str) -> dict[str, str]:
    return {NAME_LABEL: settings.name, "epldist-job": job}


def _policy(settings: Settings) -> Object:
    """Admit only the run's own pods: a scheduler or a worker runs any code that reaches it."""
    ours = {"matchLabels": {NAME_LABEL: settings.name}}
    clients = {"matchLabels": {"epldist-client": "true"}}
    return {
        "podSelector": ours,
        "policyTypes": ["Ingress"],
        "ingress": [{"from": [{"podSelector": ours}, {"podSelector": clients}]}],
    }


def _service(settings: Settings, run: str) -> Object:
    ports = {"tcp-comm": _COMM_PORT, "http-dashboard": _HTTP_PORT, "tcp-state": _STATE_PORT}
    return {
        "type": "ClusterIP",
        "selector": _labels(settings, run),
        # Workers must hear the runner even while the scheduler beside it restarts.
        "publishNotReadyAddresses": True,
        "ports": [{"name": name, "port": port} for name, port in ports.items()],
    }


def _runner_job(settings: Settings, run: str, study: Object) -> Object:
    volumes = [study]
    if settings.claim is not None:
        volumes.append({"name": "results", "persistentVolumeClaim": {"claimName": settings.claim}})
    rules = [
        {"action": "Ignore", "onPodConditions": [{"type": "DisruptionTarget", "status": "True"}]},
        _on_exit("Ignore", DISRUPTED),
        # The runner has itself retried what a retry can mend, and has dismissed the workers.
        _on_exit("FailJob", 1, 2),
    ]
    pod = _pod(
        initContainers=[_scheduler(settings)], containers=[_runner(settings)], volumes=volumes
    )
    return {
        **_lifetime(settings),
        "backoffLimit": 3,  # for a runner that is killed, as for its memory
        "podFailurePolicy": {"rules": rules},
        "template": {"metadata": {"labels": _labels(settings, run)}, "spec": pod},
    }


def _on_exit(action: str, *statuses: int) -> Object:
    codes = {"containerName": "runner", "operator": "In", "values": list(statuses)}
    return {"action": action, "onExitCodes": codes}


def _workers_job(settings: Settings, run: str, study: Object) -> Object:
    # All Linux nodes share this key's value, so the runner may be on any node.
    runner = {
        "labelSelector": {"matchLabels": _labels(settings, run)},
        "topologyKey": "kubernetes.io/os",
    }
    pod = _pod(
        affinity={"podAffinity": {"requiredDuringSchedulingIgnoredDuringExecution": [runner]}},
        containers=[_worker(settings, run)],
        volumes=[study],
    )
    return {
        **_lifetime(settings),
        "completionMode": "Indexed",
        "completions": settings.workers,
        "parallelism": settings.workers,
        "successPolicy": {"rules": [{"succeededCount": 1}]},
        # Counted together, the failures of 20 workers would delay their successors by minutes.
        "backoffLimitPerIndex": 1000,
        "template": {"metadata": {"labels": _labels(settings, f"{run}-workers")}, "spec": pod},
    }


def _lifetime(settings: Settings) -> Object:
    # Only once a finished Job is gone can the same file start it again.
    return {"activeDeadlineSeconds": settings.deadline, "ttlSecondsAfterFinished": settings.keep}


def _pod(**parts: Any) -> Object:
    return {
        "restartPolicy": "Never",
        "automountServiceAccountToken": False,
        # A Service named dask-something would otherwise set Dask's configuration.
        "enableServiceLinks": False,
        "securityContext": {
            "runAsNonRoot": True,
            "runAsUser": 1000,
            "fsGroup": 1000,
            "seccompProfile": {"type": "RuntimeDefault"},
        },
        **parts,
    }


def _container(name: str, settings: Settings, **parts: Any) -> Object:
    security = {"allowPrivilegeEscalation": False, "capabilities": {"drop": ["ALL"]}}
    return {"name": name, "image": settings.image, **parts, "securityContext": security}


def _scheduler(settings: Settings) -> Object:
    """Return the runner's sidecar, a container of its own so that it sees no credentials."""
    return _container(
        "scheduler",
        settings,
        restartPolicy="Always",
        command=["dask", "scheduler"],
        args=[
            "--host=$(LISTEN_HOST)",
            "--port=$(COMM_PORT)",
            "--dashboard-address=$(LISTEN_HOST):$(HTTP_PORT)",
        ],
        env=_env(LISTEN_HOST="0.0.0.0", COMM_PORT=_COMM_PORT, HTTP_PORT=_HTTP_PORT),
        livenessProbe=_probe(_HTTP_PORT),
        resources={"requests": {"cpu": "500m", "memory": "2Gi"}, "limits": {"memory": "2Gi"}},
    )


def _runner(settings: Settings) -> Object:
    mounts = [{"name": "study", "mountPath": _FOLDER, "readOnly": True}]
    if settings.claim is not None:
        mounts.append({"name": "results", "mountPath": RESULTS})
    runner = _container(
        "runner",
        settings,
        command=["python", "-m", "epldist._kubernetes.runner", "$(LISTEN_HOST):$(STATE_PORT)"],
        args=["epldist", "run", f"{_FOLDER}/{STUDY}", "--store=$(STORE)", "--retries=$(RETRIES)"],
        env=_env(
            STORE=settings.store,
            RETRIES=5,
            LISTEN_HOST="0.0.0.0",
            STATE_PORT=_STATE_PORT,
            PYTHONPATH=_FOLDER,
            DASK_SCHEDULER_ADDRESS=f"tcp://127.0.0.1:{_COMM_PORT}",
            DASK_EPLDIST__SCHEDULER_TIMEOUT="5m",
            DASK_EPLDIST__WORKER_TIMEOUT="15m",  # new nodes take minutes to arrive
        ),
        volumeMounts=mounts,
        resources={"requests": {"cpu": "500m", "memory": "1Gi"}, "limits": {"memory": "2Gi"}},
    )
    if settings.secret is not None:
        runner["envFrom"] = [{"secretRef": {"name": settings.secret}}]
    return runner


def _worker(settings: Settings, run: str) -> Object:
    memory = _quantity(settings.memory)
    own_address = {"name": "LISTEN_HOST", "valueFrom": {"fieldRef": {"fieldPath": "status.podIP"}}}
    env = _env(
        HTTP_PORT=_WORKER_HTTP_PORT,
        RUNNER=f"{run}:{_STATE_PORT}",
        PYTHONPATH=_FOLDER,  # for what a function imports as it runs
        DASK_SCHEDULER_ADDRESS=f"tcp://{run}:{_COMM_PORT}",
    )
    return _container(
        "worker",
        settings,
        command=["python", "-m", "epldist._kubernetes.worker", "$(RUNNER)"],
        args=[
            "dask",
            "worker",
            "--nthreads=1",
            # Dask must act before Kubernetes does, and the pod has two more processes.
            f"--memory-limit={int(0.88 * settings.memory) // 2**20}MiB",
            "--host=$(LISTEN_HOST)",
            "--dashboard-address=$(LISTEN_HOST):$(HTTP_PORT)",
        ],
        env=[own_address, *env],
        livenessProbe=_probe(_WORKER_HTTP_PORT),
        volumeMounts=[{"name": "study", "mountPath": _FOLDER, "readOnly": True}],
        resources={
            "requests": {"cpu": f"{round(1000 * settings.cpu)}m", "memory": memory},
            "limits": {"memory": memory},
        },
    )


def _env(**values: object) -> list[Object]:
    # Kubernetes would expand $(NAME) in a value, and reads $$ as $.
    return [{"name": name, "value": str(v).replace("$", "$$")} for name, v in values.items()]


def _probe(port: int) -> Object:
    return {
        "httpGet": {"path": "/health", "port": port},
        "initialDelaySeconds": 30,
        "periodSeconds": 20,
        "timeoutSeconds": 10,
        "failureThreshold": 6,
    }


def _quantity(size: int) -> str:
    return f"{size // 2**20}Mi"
