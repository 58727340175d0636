"""How many processors this job was given, which on a cluster is fewer than the node has."""

import math
import os
from pathlib import Path


def available_cpus(root: Path = Path("/")) -> int:
    """The least of the affinity mask, the control groups' quotas and Slurm's allocation."""
    counts = [len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1]
    slurm = os.environ.get("SLURM_CPUS_PER_TASK", "")
    if slurm.isdecimal():
        counts.append(int(slurm))
    return max(1, min(counts + _quotas(root)))


def _quotas(root: Path) -> list[int]:
    """The CPU quotas of this process's control groups and of their parents, in cgroup v2 or v1."""
    quotas = []
    for line in _read(root / "proc/self/cgroup").splitlines():
        _, controllers, group = line.split(":", 2)
        if controllers and "cpu" not in controllers.split(","):
            continue
        group_path = Path(group.lstrip("/"))
        for level in (group_path, *group_path.parents):
            folder = root / "sys/fs/cgroup" / controllers / level
            text = _read(folder / "cpu.max")
            text = text or f"{_read(folder / 'cpu.cfs_quota_us')} {_read(folder / 'cpu.cfs_period_us')}"
            match text.split():
                case [quota, period] if quota.isdecimal() and period.isdecimal():
                    quotas.append(math.ceil(int(quota) / int(period)))
    return quotas


def _read(path: Path) -> str:
    try:
        return os.fsdecode(path.read_bytes())
    except OSError:
        return ""
