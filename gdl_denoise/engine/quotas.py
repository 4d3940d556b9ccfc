"""The memory and processor time that a container allows: Linux control groups, versions 1 and 2."""

import contextlib
import math
from collections.abc import Callable, Iterator
from pathlib import Path, PurePosixPath


def _groups(controller: str) -> Iterator[Path]:
    """The folders of this process's group and of those around it, whose limits hold too."""
    own: dict[str, PurePosixPath] = {}
    for line in Path("/proc/self/cgroup").read_text().splitlines():
        _, names, place = line.split(":", 2)
        own |= dict.fromkeys(names.split(","), PurePosixPath(place))
    for line in Path("/proc/self/mountinfo").read_text().splitlines():
        words = line.split()
        top, mounted_at, kind, controllers = words[3], words[4], words[-3], words[-1].split(",")
        # Version 2 has one tree for all controllers, and names none.
        group = own.get("" if kind == "cgroup2" else controller)
        if group and (kind == "cgroup2" or (kind == "cgroup" and controller in controllers)):
            below = group.relative_to(top) if group.is_relative_to(top) else PurePosixPath()
            yield from (Path(mounted_at, each) for each in (below, *below.parents))


def _tightest(controller: str, *versions: Callable[[Path], float]) -> float:
    bounds = [math.inf]
    with contextlib.suppress(OSError, ValueError):
        for group in _groups(controller):
            for version in versions:
                # The other version's files are absent, and "max" is no number.
                with contextlib.suppress(OSError, ValueError):
                    bounds.append(version(group))
    return min(bounds)


def number_after(label: str, path: Path) -> int:
    words = path.read_text().split()
    return int(words[words.index(label) + 1])


def memory_left() -> float:
    """In bytes. Cached files are not counted as used, since they make way."""
    return _tightest(
        "memory",
        lambda group: int((group / "memory.max").read_text()) - number_after("anon", group / "memory.stat"),
        lambda group: (
            int((group / "memory.limit_in_bytes").read_text()) - number_after("total_rss", group / "memory.stat")
        ),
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
