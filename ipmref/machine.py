"""The memory and cores that this process can have. A container or a cluster's job has less than its computer."""

import math
import os
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path, PurePosixPath
from typing import NamedTuple

import psutil

from ipmref.errors import InputError

GB = 1e9  # bytes
_SLURM_MEGABYTE = 2**20
_SETTING = "IBMCARP_MAX_MEMORY"

# Linux sets the limits of containers and jobs on control groups, in one of two versions.
_OWN_GROUPS = Path("/proc/self/cgroup")
_GROUPS = Path("/sys/fs/cgroup")


class _MemoryFiles(NamedTuple):
    limit: str
    used: str
    cached: tuple[str, ...]  # lines of memory.stat: copies of files, which give way when needed


_VERSIONS = (
    _MemoryFiles("memory.max", "memory.current", ("active_file", "inactive_file")),
    _MemoryFiles(
        "memory.limit_in_bytes",
        "memory.usage_in_bytes",
        ("total_active_file", "total_inactive_file"),
    ),
)


class Free(NamedTuple):
    size: float  # bytes
    where: str  # as the end of a sentence


def free_memory() -> Free:
    """Return what is left under the tightest limit. The user's own setting stands in for them all."""
    if limit := users_limit():
        return left_of(limit, f"under {_SETTING}")
    on_computer = Free(psutil.virtual_memory().available, "on this computer")
    return min([on_computer, *_in_groups(), *_in_slurm_job(), *_under_ulimit()])


def left_of(limit: float, where: str) -> Free:
    """Return what this process has not yet used of a limit."""
    return Free(max(limit - psutil.Process().memory_info().rss, 0), where)


def cores() -> int:
    count = os.cpu_count() or 1
    if hasattr(os, "sched_getaffinity"):  # It counts just the cores that this process may use.
        count = len(os.sched_getaffinity(0))
    if in_slurm_job := _whole_setting("SLURM_CPUS_ON_NODE"):
        count = min(count, in_slurm_job)
    for group in _groups("cpu"):
        with suppress(OSError, ValueError):  # The quota is "max" or -1 if there is none.
            quota, period = map(int, _quota_and_period(group))
            if quota > 0:
                count = min(count, math.ceil(quota / period))
    return count


def users_limit() -> float | None:
    """Return the bytes that the user allows, if that has been said."""
    setting = os.environ.get(_SETTING, "").strip()
    if not setting:
        return None
    with suppress(ValueError):
        if 0 < float(setting) < math.inf:
            return float(setting) * GB
    raise InputError(
        f'The environment variable {_SETTING} is "{setting}". Give a number of GB, such as 16.'
    )


def _groups(controller: str) -> Iterator[Path]:
    """Yield the folders of this process's group and of those above it, any of which can have a limit.

    Some may be missing: a container often sees its own group as the topmost.
    """
    try:
        lines = _OWN_GROUPS.read_text(errors="replace").splitlines()
    except OSError:
        return
    for line in lines:
        _, controllers, name = line.split(":", 2)
        if controllers and controller not in controllers.split(","):  # Version 2 lists none.
            continue
        own = PurePosixPath(name.lstrip("/"))
        for group in (own, *own.parents):
            yield _GROUPS / controllers / group


def _quota_and_period(group: Path) -> list[str]:
    if (group / "cpu.max").exists():
        return (group / "cpu.max").read_text().split()
    return [(group / f"cpu.cfs_{name}_us").read_text() for name in ("quota", "period")]


def _in_groups() -> Iterator[Free]:
    for group in _groups("memory"):
        for files in _VERSIONS:
            with suppress(OSError, ValueError):  # The limit is "max" if there is none.
                limit = int((group / files.limit).read_text())
                used = int((group / files.used).read_text()) - _cached(group, files)
                yield Free(max(limit - used, 0), "in this container or job")


def _cached(group: Path, files: _MemoryFiles) -> int:
    size = 0
    with suppress(OSError):
        for line in (group / "memory.stat").read_text().splitlines():
            name, _, value = line.partition(" ")
            if name in files.cached:
                size += int(value)
    return size


def _in_slurm_job() -> Iterator[Free]:
    """Some clusters have no control groups. They watch a job, and kill it."""
    megabytes = _whole_setting("SLURM_MEM_PER_NODE")
    if not megabytes:
        megabytes = _whole_setting("SLURM_MEM_PER_CPU") * _whole_setting("SLURM_CPUS_ON_NODE")
    if megabytes:
        yield left_of(megabytes * _SLURM_MEGABYTE, "in this SLURM job")


def _whole_setting(variable: str) -> int:
    value = os.environ.get(variable, "")
    return int(value) if value.isdecimal() else 0


def _under_ulimit() -> Iterator[Free]:
    """Grid Engine limits a job's addresses, as `ulimit -v` does."""
    if hasattr(psutil, "RLIMIT_AS"):
        process = psutil.Process()
        limit, _ = process.rlimit(psutil.RLIMIT_AS)
        if limit > 0:
            yield Free(max(limit - process.memory_info().vms, 0), "under this job's ulimit -v")
