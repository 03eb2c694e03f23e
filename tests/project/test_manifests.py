"""The Kubernetes manifests, against the operator's schemas and Kubernetes' own."""

import copy
import json
from importlib.util import find_spec
from pathlib import Path

import jsonpatch
import jsonschema
import kubernetes_validate
import pytest
import yaml
from processes import ROOT

import epldist

FOLDER = ROOT / "experiments/kubernetes"
CRDS = (
    Path(find_spec("dask_kubernetes").origin).parent
    / "operator/deployment/helm/dask-kubernetes-operator/crds"
)


def load(name):
    # Through JSON's types, as kubectl does, so that YAML's aliases no longer share objects.
    return [json.loads(json.dumps(d)) for d in yaml.safe_load_all((FOLDER / name).read_text())]


(JOB,), (CLUSTER, AUTOSCALER) = load("job.yaml"), load("cluster.yaml")
VOLUME_JOB = jsonpatch.apply_patch(JOB, load("volume-patch.yaml")[0])
CLUSTERS = {"epldist-study": JOB["spec"]["cluster"]["spec"], "epldist": CLUSTER["spec"]}
PODS = [spec[role]["spec"] for spec in CLUSTERS.values() for role in ("scheduler", "worker")]
PODS += [job["spec"]["job"]["spec"] for job in (JOB, VOLUME_JOB)]


def validate_strictly(kind, spec):
    kubernetes_validate.validate(
        {"apiVersion": "v1", "kind": kind, "metadata": {"name": "x"}, "spec": spec},
        "1.33",
        strict=True,
    )


@pytest.mark.parametrize("resource", [JOB, VOLUME_JOB, CLUSTER, AUTOSCALER])
def test_custom_resources_pass_the_operators_schemas(resource):
    crd = yaml.load(
        (CRDS / f"{resource['kind'].lower()}.yaml").read_text(),
        getattr(yaml, "CSafeLoader", yaml.SafeLoader),
    )
    (version,) = crd["spec"]["versions"]
    assert resource["apiVersion"] == f"{crd['spec']['group']}/{version['name']}"
    assert len(resource["metadata"]["name"]) <= 53
    jsonschema.Draft4Validator(version["schema"]["openAPIV3Schema"]).validate(resource)


@pytest.mark.parametrize("pod", PODS)
def test_pods_are_strictly_valid_and_unprivileged(pod):
    validate_strictly("Pod", pod)
    (container,) = pod["containers"]
    assert pod["securityContext"]["runAsNonRoot"]
    assert set(container["resources"]["requests"]) == {"cpu", "memory"}
    assert container["image"] == f"epldist:{epldist.__version__}"


def test_strict_validation_catches_a_misspelt_key():
    pod = copy.deepcopy(PODS[0])
    pod["containers"][0]["resourcs"] = {}
    with pytest.raises(kubernetes_validate.ValidationError):
        validate_strictly("Pod", pod)


def test_schedulers_are_reachable_from_inside_only():
    (policy,), (claim,) = load("network-policy.yaml"), load("volume.yaml")
    for resource in (policy, claim):
        kubernetes_validate.validate(resource, "1.33", strict=True)
    assert set(policy["spec"]["podSelector"]["matchExpressions"][0]["values"]) == set(CLUSTERS)
    for resource, (name, spec) in zip((JOB, CLUSTER), CLUSTERS.items(), strict=True):
        service = spec["scheduler"]["service"]
        validate_strictly("Service", service)
        assert service["type"] == "ClusterIP"
        assert service["selector"]["dask.org/cluster-name"] == resource["metadata"]["name"] == name
