"""Local workers in odd environments, and a container's limits."""

import functools
import os
import sys
from contextlib import closing
from pathlib import Path

import pytest

from bltl.workers import resources
from bltl.workers.local import LocalPool
from bltl.workers.pool import PoolLost


def result_of(task):
    with closing(LocalPool(1)) as pool:
        pool.submit(0, task, False)
        while not (ended := pool.wait(1)):
            pass
        return ended[0][1]


def running(code):
    return functools.partial(eval, code, {})


def test_a_path_object_in_sys_path(monkeypatch, tmp_path):
    monkeypatch.setattr(sys, "path", [*sys.path, Path(tmp_path)])
    assert result_of(functools.partial(abs, -2)) == 2


@pytest.mark.parametrize("chatter", ["print('hello', flush=True)", "print('hi', end='')"])
def test_a_sitecustomize_that_prints(monkeypatch, write, chatter):
    monkeypatch.syspath_prepend(write(chatter, "sitecustomize.py").parent)
    assert result_of(running("'sitecustomize' in __import__('sys').modules")) is True


def test_a_worker_that_cannot_start_says_why(monkeypatch, write):
    code = "import os; os.write(2, b'no licence for Python today'); os._exit(7)"
    monkeypatch.syspath_prepend(write(code, "sitecustomize.py").parent)
    with pytest.raises(PoolLost, match="cannot start: exit status 7; no licence for Python today"):
        result_of(os.getpid)


def test_a_worker_that_dies_leaves_its_last_words():
    code = "(os := __import__('os')).write(2, b'one\\nout of cheese\\n'), os._exit(9)"
    assert result_of(running(code)).reason == "its worker died (exit status 9; out of cheese)"


def test_a_result_that_cannot_be_pickled_is_a_failure():
    assert "pickle" in result_of(running("lambda: 0")).reason.lower()


def test_no_thread_of_a_worker_waits_on_standard_input():
    assert result_of(functools.partial(os.read, 0, 1)) == b""


@pytest.mark.parametrize(
    "files",
    [
        {
            "proc/self/cgroup": "0::/pod/job\n",
            "sys/fs/cgroup/pod/cpu.max": "50000 100000\n",
            "sys/fs/cgroup/pod/job/cpu.max": "max 100000\n",
            "sys/fs/cgroup/pod/memory.max": "max\n",
            "sys/fs/cgroup/pod/memory.current": "5\n",
            "sys/fs/cgroup/pod/job/memory.max": "1000\n",
            "sys/fs/cgroup/pod/job/memory.current": "700\n",
            "sys/fs/cgroup/pod/job/memory.stat": "anon 600\ninactive_file 100\n",
        },
        {
            "proc/self/cgroup": "4:memory:/docker/a\n2:cpu,cpuacct:/docker/a\n",
            "sys/fs/cgroup/cpu,cpuacct/cpu.cfs_quota_us": "100000\n",
            "sys/fs/cgroup/cpu,cpuacct/cpu.cfs_period_us": "100000\n",
            "sys/fs/cgroup/memory/memory.limit_in_bytes": "1000\n",
            "sys/fs/cgroup/memory/memory.usage_in_bytes": "600\n",
        },
    ],
)
def test_the_limits_of_a_container(tmp_path, monkeypatch, files):
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: range(64), raising=False)
    assert resources.cores(tmp_path) == 64
    for name, text in files.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text)
    assert (resources.cores(tmp_path), resources.free_memory(tmp_path)) == (1, 400)
