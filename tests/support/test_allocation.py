import os
from types import SimpleNamespace

import pytest

from jaxdlm import InputError
from jaxdlm.support import allocation
from jaxdlm.support.limits import require_memory

GIB = 2**30


@pytest.fixture
def host(monkeypatch, tmp_path):
    """A machine with 64 cores and 256 GiB. The result sets its process's control groups and its Slurm variables."""
    for name in [name for name in os.environ if name.startswith("SLURM_") or name.endswith("_VISIBLE_DEVICES")]:
        monkeypatch.delenv(name)
    monkeypatch.setattr(allocation, "_PROCESS", tmp_path)
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: range(64), raising=False)
    monkeypatch.setattr(allocation.psutil, "virtual_memory", lambda: SimpleNamespace(total=256 * GIB))

    def configure(files=(), mounts=(), **slurm):
        lines = [f"30 23 0:29 {root} {tmp_path / to} rw shared:9 - {kind}\n" for root, to, kind in mounts]
        for name, content in {**dict(files), "mountinfo": "".join(lines)}.items():
            (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
            (tmp_path / name).write_text(f"{content}\n")
        for name, value in slurm.items():
            monkeypatch.setenv(f"SLURM_{name}", str(value))
        return allocation.cores(), allocation.memory_bytes() / GIB

    return configure


VERSION_2 = [("/", "fs", "cgroup2 cgroup2 rw")]


def version_1(root):
    return [(root, "cpu", "cgroup cgroup rw,cpu,cpuacct"), (root, "memory", "cgroup cgroup rw,memory")]


def test_without_limits_the_whole_machine_is_used(host):
    assert host() == (64, 256)
    assert host({"cgroup": "0::/", "fs/cpu.max": "max 100000", "fs/memory.max": "max"}, VERSION_2) == (64, 256)
    files = {"cpu/cpu.cfs_quota_us": -1, "cpu/cpu.cfs_period_us": 100000, "memory/memory.limit_in_bytes": 2**63 - 4096}
    assert host({"cgroup": "4:memory:/\n1:cpu,cpuacct:/", **files}, version_1("/")) == (64, 256)


def test_version_2_limits_hold_from_any_ancestor_and_not_from_a_sibling(host):
    files = {"cgroup": "0::/pod/job", "fs/pod/job/cpu.max": "150000 100000", "fs/pod/cpu.max": "800000 100000"}
    files |= {"fs/pod/job/memory.max": "max", "fs/pod/memory.max": 4 * GIB, "fs/pod/other/memory.max": GIB}
    assert host(files, VERSION_2) == (2, 4)
    with pytest.raises(InputError, match="needs about 5.0 GB of memory and this process may use 4.3 GB"):
        require_memory(5e9, "The work", "Do less.")


@pytest.mark.parametrize(("root", "own"), [("/", "box/a/"), ("/box/a", "")], ids=["on the host", "in a container"])
def test_version_1_limits_hold(host, root, own):
    files = {"cgroup": "4:memory:/box/a\n1:cpu,cpuacct:/box/a\n0::/", f"memory/{own}memory.limit_in_bytes": 3 * GIB}
    files |= {f"cpu/{own}cpu.cfs_quota_us": 100000, f"cpu/{own}cpu.cfs_period_us": 50000}
    assert host(files, version_1(root) + VERSION_2) == (2, 3)


@pytest.mark.parametrize(
    ("slurm", "expected"),
    [
        ({"CPUS_ON_NODE": 8, "CPUS_PER_TASK": 4, "MEM_PER_NODE": 2048}, (4, 2)),
        ({"CPUS_ON_NODE": 8, "MEM_PER_CPU": 512}, (8, 4)),
        ({"CPUS_ON_NODE": 128, "MEM_PER_NODE": 0}, (64, 256)),
    ],
)
def test_slurms_allocation_holds(host, slurm, expected):
    assert host(**slurm) == expected


@pytest.mark.parametrize(
    ("visible", "slurm", "expected"),
    [
        ("0,1,2,3", {"STEP_TASKS_PER_NODE": "1(x4)", "NODEID": 2, "LOCALID": 0}, None),
        ("4,5,6,7", {"STEP_TASKS_PER_NODE": "1(x2),2", "NODEID": 2, "LOCALID": 1}, [1, 3]),
        ("0,1", {"STEP_TASKS_PER_NODE": "2", "LOCALID": 1, "GPUS_PER_TASK": 2}, None),
        ("2,3", {"STEP_TASKS_PER_NODE": "2", "LOCALID": 1, "GPUS_ON_NODE": 4}, None),
        ("", {"STEP_TASKS_PER_NODE": "2", "LOCALID": 1}, None),
    ],
)
def test_a_task_takes_all_its_gpus_and_none_of_anothers(host, monkeypatch, visible, slurm, expected):
    host(**slurm)
    monkeypatch.setenv("CUDA_VISIBLE_DEVICES", visible)
    assert allocation.share_of_gpus() == expected
