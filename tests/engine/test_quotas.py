"""Containers' limits, on made-up /proc and /sys trees."""

import os
from pathlib import Path

import pytest

from gdl_denoise.engine.threads import available_cores
from gdl_denoise.files.limits import memory_at_hand

MOUNTS, JOB = "/proc/self/mountinfo", "/sys/fs/cgroup/job"
V1_MOUNTS = (
    "33 32 0:30 {0} /sys/fs/cgroup/cpu,cpuacct rw - cgroup cgroup rw,cpu,cpuacct\n"
    "36 32 0:33 {0} /sys/fs/cgroup/memory rw shared:9 - cgroup cgroup rw,memory\n"
)


def version_1(top, folder, quota="250000"):
    return {
        "/proc/self/cgroup": "4:memory:/docker/abc\n1:cpu,cpuacct:/docker/abc\n0::/\n",
        "/proc/self/mountinfo": V1_MOUNTS.format(top),
        f"/sys/fs/cgroup/memory{folder}/memory.limit_in_bytes": "5000000\n",
        f"/sys/fs/cgroup/memory{folder}/memory.stat": "total_cache 3000000\ntotal_rss 1000000\n",
        f"/sys/fs/cgroup/cpu,cpuacct{folder}/cpu.cfs_quota_us": quota,
        f"/sys/fs/cgroup/cpu,cpuacct{folder}/cpu.cfs_period_us": "100000\n",
    }


LIMIT_ON_THE_PARENT = {
    "/proc/self/cgroup": "0::/job/step\n",
    "/proc/self/mountinfo": "30 23 0:26 / /sys/fs/cgroup rw - cgroup2 cgroup2 rw\n",
    "/sys/fs/cgroup/job/step/memory.max": "max\n",
    "/sys/fs/cgroup/job/step/cpu.max": "max 100000\n",
    "/sys/fs/cgroup/job/memory.max": "5000000\n",
    "/sys/fs/cgroup/job/memory.stat": "anon 1000000\nfile 3000000\n",
    "/sys/fs/cgroup/job/cpu.max": "50000 100000\n",
}


@pytest.mark.parametrize(
    ("files", "cores"),
    [
        (version_1("/docker/abc", ""), 3),
        (version_1("/", "/docker/abc"), 3),
        (version_1("/", "/docker", quota="-1"), 64),
        (LIMIT_ON_THE_PARENT, 1),
        (LIMIT_ON_THE_PARENT | {MOUNTS: "9 1 8:1 / /caf\xe9 rw - ext4 /dev/a rw\n" + LIMIT_ON_THE_PARENT[MOUNTS]}, 1),
        (LIMIT_ON_THE_PARENT | {f"{JOB}/memory.max": "max\n", f"{JOB}/memory.high": "5000000\n"}, 1),
        (LIMIT_ON_THE_PARENT | {f"{JOB}/memory.stat": "anon 400000\nfile 3000000\nshmem 600000\n"}, 1),
    ],
)
def test_a_containers_memory_and_processor_quota_are_respected(files, cores, monkeypatch):
    def read_text(path, errors="strict"):
        if path.as_posix() not in files:
            raise FileNotFoundError(path)
        return files[path.as_posix()].encode("latin-1").decode(errors=errors)

    with monkeypatch.context() as patch:
        patch.setattr(Path, "read_text", read_text)
        patch.setattr(os, "sched_getaffinity", lambda _: range(64), raising=False)
        patch.delenv("OMP_NUM_THREADS", raising=False)
        found = memory_at_hand(), available_cores()
    assert found == (4_000_000, cores)


@pytest.mark.parametrize(("told", "cores"), [("1", 1), ("3,2", 3), ("500", 8), ("0", 8), ("many", 8)])
def test_omp_num_threads_caps_the_cores(told, cores, monkeypatch):
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: range(8), raising=False)
    monkeypatch.setattr("gdl_denoise.engine.threads.cores_allowed", lambda: 64)
    monkeypatch.setenv("OMP_NUM_THREADS", told)
    assert available_cores() == cores
