"""The version, which run.json records, and the release, which a resumed run and a cluster's workers must share."""

import hashlib
from functools import cache
from pathlib import Path

VERSION = "0.2.0"

_PACKAGES = [Path(__file__).parent.parent / name for name in ("ibmcarp", "ipmref")]


@cache
def release() -> str:
    """Name this ibmcarp. Two checkouts can have one version number, and give different fish."""
    digest = hashlib.sha256()
    for package in _PACKAGES:
        for path in sorted(package.rglob("*.py"), key=lambda path: path.parts):
            digest.update(path.read_bytes().replace(b"\r\n", b"\n"))
    return f"{VERSION} ({digest.hexdigest()[:8]})"
