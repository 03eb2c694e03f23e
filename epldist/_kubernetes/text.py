"""Manifests as YAML, and the commands that go with them."""

import re
import shlex

import yaml

from .manifests import NAME_LABEL, Object
from .settings import Settings


class _Dumper(yaml.SafeDumper):
    def ignore_aliases(self, data: object) -> bool:
        return True

    def represent_text(self, text: str) -> yaml.Node:
        # PyYAML leaves y, n, 1e3 and 0o7 bare, and kubectl reads them as other types.
        is_word = re.fullmatch(r"(--)?[A-Za-z/].+", text)
        style = "|" if "\n" in text else None if is_word else '"'
        return self.represent_scalar("tag:yaml.org,2002:str", text, style)


_Dumper.add_representer(str, _Dumper.represent_text)


def as_yaml(objects: list[Object]) -> str:
    """Return the documents, in ASCII so that no terminal's encoding can alter them."""
    text: str = yaml.dump_all(objects, Dumper=_Dumper, sort_keys=False, width=2**30)
    return text


def advice(settings: Settings, objects: list[Object]) -> list[str]:
    """Return the lines that say how to watch and to stop the run."""
    runner = next(own for own in objects if own["kind"] == "Job")
    job = f"job/{runner['metadata']['name']}"

    def kubectl(*words: str) -> str:
        namespace = [] if settings.namespace is None else ["-n", settings.namespace]
        return shlex.join(["kubectl", *namespace, *words])

    # There is no log until the runner has started.
    wait = kubectl("wait", job, "--for=jsonpath={.status.ready}=1", "--timeout=1h")
    logs = kubectl("logs", "-f", job, "-c", "runner")
    kinds, label = "job,service,configmap,networkpolicy", f"{NAME_LABEL}={settings.name}"
    scope = f"named {settings.name}" if settings.name_is_given else "that writes to this store"
    lines = [
        "Once it is applied, watch the run with:",
        f"  {wait} && {logs}",
        f"Stop every run {scope}, and remove all but the results, with:",
        f"  {kubectl('delete', kinds, '-l', label, '--cascade=foreground')}",
    ]
    if settings.secret is None and settings.claim is None:
        lines.append("The runner has no credentials; if the store needs some, add --secret.")
    # A tag may have capitals, and so may a host, which is told by its dot or port.
    repository = re.sub(r"^[^/]*[.:][^/]*/|[:@].*", "", settings.image)
    if repository != repository.lower():
        lines.append(
            f"epldist: warning: --image has capitals in {repository}, so a cluster is unlikely to "
            "find it; write your registry's address, and the image's name in lower case"
        )
    return lines
