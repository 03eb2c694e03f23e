"""The Kubernetes manifests, against the operator's schemas and Kubernetes' own."""

import copy
import json
import shlex
from importlib.util import find_spec
from pathlib import Path

import jsonschema
import kubernetes_validate
import pytest
import yaml
from processes import ROOT

import epldist
from epldist._kubernetes.autoscaling import next_target

FOLDER = ROOT / "experiments/kubernetes"
CRDS = (
    Path(find_spec("dask_kubernetes").origin).parent
    / "operator/deployment/helm/dask-kubernetes-operator/crds"
)


def load(name):
    # Through JSON's types, as kubectl does, so that YAML's aliases no longer share objects.
    return [json.loads(json.dumps(d)) for d in yaml.safe_load_all((FOLDER / name).read_text())]


POLICY, _, SERVICE, RUNNER, WORKERS = STUDY = load("job.yaml")
CLUSTER, AUTOSCALER, CLUSTER_POLICY = load("cluster.yaml")
PODS = [job["spec"]["template"]["spec"] for job in (RUNNER, WORKERS)]
PODS += [CLUSTER["spec"][role]["spec"] for role in ("scheduler", "worker")]


def validate_strictly(kind, spec):
    kubernetes_validate.validate(
        {"apiVersion": "v1", "kind": kind, "metadata": {"name": "x"}, "spec": spec},
        "1.33",
        strict=True,
    )


def containers(pod):
    return pod.get("initContainers", []) + pod["containers"]


def test_the_example_is_what_its_command_prints(cli, monkeypatch):
    monkeypatch.chdir(ROOT)
    comment, _, text = (FOLDER / "job.yaml").read_text().partition("\n")
    words = shlex.split(comment.removeprefix("# Printed by: epldist"))
    assert cli(*words)[:2] == (0, text)


@pytest.mark.parametrize("resource", [CLUSTER, AUTOSCALER])
def test_custom_resources_pass_the_operators_schemas(resource):
    crd = yaml.load(
        (CRDS / f"{resource['kind'].lower()}.yaml").read_text(),
        getattr(yaml, "CSafeLoader", yaml.SafeLoader),
    )
    (version,) = crd["spec"]["versions"]
    assert resource["apiVersion"] == f"{crd['spec']['group']}/{version['name']}"
    assert len(resource["metadata"]["name"]) <= 53
    jsonschema.Draft4Validator(version["schema"]["openAPIV3Schema"]).validate(resource)


@pytest.mark.parametrize("resource", [*STUDY, CLUSTER_POLICY])
def test_other_resources_are_strictly_valid(resource):
    kubernetes_validate.validate(resource, "1.33", strict=True)


@pytest.mark.parametrize("pod", PODS)
def test_pods_are_strictly_valid_and_unprivileged(pod):
    validate_strictly("Pod", pod)
    assert pod["securityContext"]["runAsNonRoot"]
    assert pod["automountServiceAccountToken"] is False
    for container in containers(pod):
        assert container["securityContext"]["capabilities"] == {"drop": ["ALL"]}
        assert set(container["resources"]["requests"]) == {"cpu", "memory"}
        assert container["image"] == f"epldist:{epldist.__version__}"
        assert ("envFrom" in container) == (container["name"] == "runner")


def test_strict_validation_catches_a_misspelt_key():
    pod = copy.deepcopy(PODS[0])
    pod["containers"][0]["resourcs"] = {}
    with pytest.raises(kubernetes_validate.ValidationError):
        validate_strictly("Pod", pod)


def test_a_studys_pods_are_reachable_from_each_other_only():
    runner, worker = (job["spec"]["template"]["metadata"]["labels"] for job in (RUNNER, WORKERS))
    guarded = POLICY["spec"]["podSelector"]
    for labels in (runner, worker):
        assert guarded["matchLabels"].items() <= labels.items()
    assert {"podSelector": guarded} in POLICY["spec"]["ingress"][0]["from"]
    assert SERVICE["spec"]["type"] == "ClusterIP"
    assert SERVICE["spec"]["selector"] == runner != worker


def test_a_notebooks_scheduler_is_reachable_from_inside_only():
    name, service = CLUSTER["metadata"]["name"], CLUSTER["spec"]["scheduler"]["service"]
    assert CLUSTER_POLICY["spec"]["podSelector"]["matchExpressions"][0]["values"] == [name]
    validate_strictly("Service", service)
    assert service["type"] == "ClusterIP"
    assert service["selector"]["dask.org/cluster-name"] == name


def test_the_autoscaler_is_never_told_to_retire_a_busy_worker():
    targets = [0]
    for wanted in (50, 9, 50, 3, 1):  # with room for two
        targets.append(next_target(wanted, targets[-1], n_connected=2, n_idle=0))
    assert targets == [0, 4, 4, 4, 4, 4]
    for _ in range(5):
        targets.append(next_target(0, targets[-1], n_connected=2, n_idle=2))
    assert targets[-5:] == [3, 2, 1, 0, 0]
