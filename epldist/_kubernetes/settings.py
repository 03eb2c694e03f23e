"""What a user chooses about a run, checked by Kubernetes' rules before anything is printed."""

import hashlib
import math
import posixpath
import re
from dataclasses import dataclass

import fsspec
from dask.utils import parse_bytes, parse_timedelta

from .._data.validation import whole_number
from .._errors import InputError, shown

RESULTS = "/results"
# A worker's host name, NAME-DIGEST-workers-NUMBER, may have 63 characters.
_LONGEST_NAME = 40
_LABEL = r"[a-z0-9]([-a-z0-9]*[a-z0-9])?"
_SUBDOMAIN = rf"{_LABEL}(\.{_LABEL})*"
_IMAGE = r"[A-Za-z0-9][\w.:/-]*(@sha\d+:[0-9a-f]+)?"
# A password, a user (but for Azure's container@account), or a query such as a signature.
_CREDENTIAL = r"://[^/]*:.*@|(?<!abfs)(?<!abfss)://[^/]*@|://.*\?.*="


@dataclass(frozen=True)
class Settings:
    """One run's settings. Times are in seconds and sizes in bytes."""

    name: str
    name_is_given: bool
    namespace: str | None
    image: str
    store: str
    secret: str | None
    claim: str | None
    claim_size: int | None
    workers: int
    cpu: float
    memory: int
    deadline: int
    keep: int


def check_settings(
    *,
    name: str | None,
    namespace: str | None,
    image: str,
    store: str,
    secret: str | None,
    volume: str | None,
    workers: int,
    cpu: str,
    memory: str,
    deadline: str,
    keep: str,
) -> Settings:
    """Return the settings that the command's flags give."""
    claim, claim_size = _volume(volume)
    if not re.fullmatch(_IMAGE, image, re.ASCII):
        # It is not shown, since it may be malformed by a password.
        raise InputError("--image is not an image's name; write it as REGISTRY/epldist:TAG")
    if namespace is not None:
        _check_name("--namespace", namespace, _LABEL, 63)
    if secret is not None:
        _check_name("--secret", secret, _SUBDOMAIN, 253)
    store = _store(store, claim)
    return Settings(
        name=_default_name(store, claim) if name is None else _given_name(name),
        name_is_given=name is not None,
        namespace=namespace,
        image=image,
        store=store,
        secret=secret,
        claim=claim,
        claim_size=claim_size,
        workers=whole_number("--workers", workers, 1, 1024),
        cpu=_cores(cpu),
        memory=_bytes("--memory", memory, least="256Mi"),
        deadline=_seconds("--deadline", deadline, least=1),
        keep=_seconds("--keep", keep, least=0),
    )


def _default_name(store: str, claim: str | None) -> str:
    """Return a name that only this store's runs share, since the stop command goes by it."""
    store = store.rstrip("/")
    digest = hashlib.sha256(f"{claim or ''}:{store}".encode()).hexdigest()[:8]
    words = re.findall("[a-z0-9]+", posixpath.basename(store).lower().removesuffix(".zarr"))
    start = "-".join(["epldist", *words])[: _LONGEST_NAME - len(digest) - 1].rstrip("-")
    return f"{start}-{digest}"


def _given_name(name: str) -> str:
    _check_name("--name", name, _LABEL, _LONGEST_NAME)
    if name[0].isdigit():
        raise InputError(f"--name {shown(name)} cannot name a Service; start it with a letter")
    return name


def _check_name(flag: str, name: str, pattern: str, longest: int) -> None:
    if len(name) > longest or not re.fullmatch(pattern, name):
        raise InputError(
            f"{flag} is not a name that Kubernetes takes; use at most {longest} lower-case "
            "letters, digits and inner hyphens"
        )


def _volume(volume: str | None) -> tuple[str | None, int | None]:
    if volume is None:
        return None, None
    claim, colon, size = volume.partition(":")
    _check_name("--volume", claim, _SUBDOMAIN, 253)
    return claim, _bytes("the size in --volume", size, least="1Mi") if colon else None


def _store(store: str, claim: str | None) -> str:
    """Return the store as the runner names it."""
    if re.search(_CREDENTIAL, store, re.DOTALL):
        raise InputError(
            "--store holds a credential, which the manifests would show to anyone; take it out, "
            "put it in a Secret, and name that with --secret"
        )
    if not store.isprintable():
        raise InputError(f"--store {shown(store)} has an unprintable character; rename it")
    if store.rstrip("/").lower().endswith(".zip"):
        raise InputError(f"--store {shown(store)}: a run cannot fill a zip file; give a folder")
    if "://" in store and not re.search(r"(^|::)(file|local|memory)://", store):
        if claim is not None:
            raise InputError(f"--store {shown(store)} is not on a volume; drop --volume")
        _check_url(store)
        return store
    if claim is None:
        raise InputError(
            f"--store {shown(store)} would be lost with its pod; give a URL such as "
            "s3://bucket/power.zarr, or add --volume"
        )
    path = posixpath.normpath(posixpath.join(RESULTS, store.removeprefix("file://")))
    if "://" in store.removeprefix("file://") or not path.startswith(f"{RESULTS}/"):
        raise InputError(
            f"--store {shown(store)} is not in the volume, which is mounted at {RESULTS}; "
            "give a relative path such as power.zarr"
        )
    return path


def _check_url(store: str) -> None:
    """Look at the text alone, since opening a file system may contact it."""
    links = store.split("::") if re.match(r"\w+::|.*::\w+://", store) else [store]
    for link in links:
        if (scheme := link.partition("://")[0]) not in fsspec.available_protocols():
            raise InputError(
                f"--store {shown(store)}: no driver is known for {shown(scheme)}; give a URL such "
                "as s3://bucket/power.zarr, or install the driver both here and in the image"
            )
    scheme, _, place = links[-1].partition("://")
    needs_bucket = scheme in ("s3", "s3a", "gs", "gcs", "az", "abfs", "abfss")
    if not (place.partition("/")[0] if needs_bucket else place).strip("/ "):
        raise InputError(
            f"--store {shown(store)} names no {'bucket' if needs_bucket else 'place'}; "
            "give a URL such as s3://bucket/power.zarr"
        )


def _cores(text: str) -> float:
    if re.fullmatch(r"[0-9]*\.?[0-9]+|[0-9]+m", text):
        cores = float(text[:-1]) / 1000 if text.endswith("m") else float(text)
        if 0.001 <= cores <= 1024:
            return cores
    raise InputError(f"--cpu is {shown(text)}; give a number of cores, such as 1, 0.5 or 500m")


def _bytes(what: str, text: str, least: str) -> int:
    # To Kubernetes a small m is a thousandth, so only the capitals are taken.
    if re.fullmatch(r"[0-9]{1,6}(\.[0-9]+)?[MGT]i?B?", text):
        size = parse_bytes(text)
        if size >= parse_bytes(least):
            return size
    raise InputError(f"{what} is {shown(text)}; give a size such as 2Gi, of at least {least}")


def _seconds(flag: str, text: str, least: int) -> int:
    if re.fullmatch(r"[0-9]+(\.[0-9]+)?[smhd]|0", text):
        seconds = parse_timedelta(text)
        if least <= seconds < 2**31:
            return math.ceil(seconds)
    raise InputError(f"{flag} is {shown(text)}; give a time such as 90s, 30m, 4h or 2d")
