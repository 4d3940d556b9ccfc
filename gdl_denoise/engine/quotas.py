"""The memory and processor time that a container allows: Linux control groups, versions 1 and 2."""

import contextlib
import math
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path, PurePosixPath


def _lines(path: str) -> list[str]:
    """Names in it may be any bytes."""
    return Path(path).read_text(errors="surrogateescape").rstrip("\n").split("\n")


def _groups(controller: str) -> Iterator[Path]:
    """The folders of this process's group and of those around it, whose limits hold too."""
    own: dict[str, PurePosixPath] = {}
    for line in _lines("/proc/self/cgroup"):
        _, names, place = line.split(":", 2)
        own |= dict.fromkeys(names.split(","), PurePosixPath(place))
    for line in _lines("/proc/self/mountinfo"):
        words = line.split(" ")
        top, mounted_at, kind, controllers = words[3], words[4], words[-3], words[-1].split(",")
        # Version 2 has one tree for all controllers, and names none.
        group = own.get("" if kind == "cgroup2" else controller)
        if group and (kind == "cgroup2" or (kind == "cgroup" and controller in controllers)):
            below = group.relative_to(top) if group.is_relative_to(top) else PurePosixPath()
            yield from (Path(mounted_at, each) for each in (below, *below.parents))


def _tightest(controller: str, *versions: Callable[[Path], float]) -> float:
    bounds = [math.inf]
    with contextlib.suppress(OSError, ValueError, IndexError):
        for group in _groups(controller):
            for version in versions:
                # The other version's files are absent, and "max" is no number.
                with contextlib.suppress(OSError, ValueError):
                    bounds.append(version(group))
    return min(bounds)


def _left_under(limit: str, uses: tuple[str, str], group: Path) -> int:
    allowed, words = int((group / limit).read_text()), (group / "memory.stat").read_text().split()
    used = dict(zip(words[::2], words[1::2], strict=False))
    return allowed - sum(int(used.get(each, 0)) for each in uses)


def memory_left() -> float:
    """In bytes. Cached files are not counted as used, since they make way; files in shared memory do not."""
    return _tightest(
        "memory",
        # Above the second of these, the process is not killed but all but stopped.
        *(partial(_left_under, limit, ("anon", "shmem")) for limit in ("memory.max", "memory.high")),
        partial(_left_under, "memory.limit_in_bytes", ("total_rss", "total_shmem")),
    )


def _cores(quota: str, period: str) -> float:
    return math.ceil(int(quota) / int(period)) if int(quota) > 0 else math.inf


def cores_allowed() -> float:
    """How many cores the quota could keep busy, rounded up."""
    return _tightest(
        "cpu",
        lambda group: _cores(*(group / "cpu.max").read_text().split()),
        lambda group: _cores((group / "cpu.cfs_quota_us").read_text(), (group / "cpu.cfs_period_us").read_text()),
    )
