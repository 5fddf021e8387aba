"""Dask clusters on loopback, each part its own process."""

import functools
import json
import os
import signal
import socket
import subprocess
import sys
import time
from contextlib import closing

import psutil
import pytest
from oracles import walk

import bltl
from bltl import api
from bltl.methods.options import Options
from bltl.workers import cluster as pools
from bltl.workers import remote
from bltl.workers.cluster import ClusterPool
from bltl.workers.pool import PoolLost

distributed = pytest.importorskip("distributed")

WITHOUT_BLTL = """
import sys
class Hidden:
    def find_spec(self, name, *_):
        if name == "bltl":
            raise ModuleNotFoundError("No module named 'bltl'", name=name)
sys.meta_path.insert(0, Hidden())
"""


class Cluster:
    """Its scheduler cannot import bltl."""

    def __init__(self, folder):
        self.folder, self.processes = folder, []
        self.scheduler = self._start("scheduler", WITHOUT_BLTL, "--port", "0")
        file = folder / "scheduler.json"
        self.client = distributed.Client(scheduler_file=file, set_as_default=False, timeout=120)
        self.address = json.loads(file.read_text())["address"]

    def _start(self, part, prelude, *options):
        code = f"{prelude}\nfrom distributed.cli.dask_{part} import main; main()"
        shared = "--host 127.0.0.1 --scheduler-file scheduler.json --no-dashboard"
        shared += " --dashboard-address 127.0.0.1:0"
        command = [sys.executable, "-c", code, *shared.split(), *options]
        self.processes.append(subprocess.Popen(command, cwd=self.folder, stderr=subprocess.DEVNULL))
        return self.processes[-1]

    def worker(self, prelude=""):
        count = len(self.client.nthreads())
        process = self._start("worker", prelude, "--nthreads", "1", "--no-nanny")
        self.client.wait_for_workers(count + 1, timeout=120)
        return process

    def remove(self, worker):
        count = len(self.client.nthreads())
        worker.kill()
        worker.wait()
        until(lambda: len(self.client.nthreads()) < count)

    def close(self):
        self.client.close()
        for process in self.processes:
            process.kill()
            process.wait()


def until(condition):
    give_up = time.monotonic() + 120
    while not (found := condition()):
        assert time.monotonic() < give_up
        time.sleep(0.05)
    return found


@pytest.fixture(scope="module")
def cluster(tmp_path_factory):
    with closing(Cluster(tmp_path_factory.mktemp("cluster"))) as found:
        found.first = found.worker()
        yield found


def test_a_sweep_survives_the_death_of_a_worker(cluster, write):
    doomed = cluster.worker()
    path = write("const s = 0.1\n" + walk("0.5*x - 0.1*x^2 + w", "normal(std = s)", require="0.99"))
    grid = [{"s": s} for s in ("0.1", "0.12", "0.14", "0.16")]
    work = [(each.problems[0], each) for each in (bltl.load(path, point) for point in grid)]

    def kill_one_at_work(searches):
        if doomed.poll() is None and all(cluster.client.processing().values()):
            cluster.remove(doomed)

    results = api.search_all(work, Options("product"), None, cluster.address, kill_one_at_work)
    assert doomed.returncode is not None
    assert [result.verdict for result in results.specs] == ["proved"] * 4
    assert psutil.Process(cluster.first.pid).children()


@pytest.mark.parametrize("ending", ["cancel", "close"])
def test_an_abandoned_task_does_not_starve_the_next(cluster, ending):
    with closing(ClusterPool(cluster.address, None)) as pool:
        pool.submit(0, os.getpid, False)
        ((_, pid),) = until(lambda: pool.wait(1))
        pool.submit(1, functools.partial(time.sleep, 10_000), False)
        until(lambda: any(cluster.client.call_stack().values()))
        pool.cancel(1) if ending == "cancel" else pool.close()
        until(lambda: not psutil.pid_exists(pid))
    with closing(ClusterPool(cluster.address, None)) as pool:
        pool.submit(2, functools.partial(abs, -3), False)
        assert until(lambda: pool.wait(1)) == [(2, 3)]


def test_a_worker_without_bltl_is_named(cluster, bltlc, write):
    bare = cluster.worker(WITHOUT_BLTL)
    done = bltlc(write(walk()), "--scheduler", cluster.address)
    cluster.remove(bare)
    assert done.status == 2
    assert "the Dask worker at tcp://127.0.0.1" in done.err
    assert "does not have bltl" in done.err


def test_other_code_on_a_worker_is_refused_at_the_start_and_with_each_task(cluster, monkeypatch):
    with closing(ClusterPool(cluster.address, None)) as pool:
        monkeypatch.setattr(remote, "edition", lambda: "9.9 (code 00000000)")
        pool.submit(0, os.getpid, False)
        with pytest.raises(PoolLost, match="a Dask worker has bltl"):
            until(lambda: pool.wait(1))
    with pytest.raises(PoolLost, match=r"has bltl .*install this one, 9\.9"):
        ClusterPool(cluster.address, None)


@pytest.mark.skipif(os.name != "posix", reason="sends SIGSTOP")
def test_a_frozen_scheduler_is_named(cluster, monkeypatch):
    with closing(ClusterPool(cluster.address, None)) as pool:
        monkeypatch.setattr(pools, "SILENT_SECONDS", 0.5)
        monkeypatch.setattr(pools, "CONNECT_SECONDS", 0.5)
        cluster.scheduler.send_signal(signal.SIGSTOP)
        try:
            pool.submit(0, os.getpid, False)
            with pytest.raises(PoolLost, match="has stopped answering"):
                until(lambda: pool.wait(0.1) and pool.slots)
            pool.cancel(0)
            with pytest.raises(PoolLost, match="no Dask scheduler answers"):
                ClusterPool(cluster.address, None)
        finally:
            cluster.scheduler.send_signal(signal.SIGCONT)


def test_a_dead_scheduler_is_named(tmp_path, monkeypatch):
    with closing(Cluster(tmp_path)) as own:
        own.worker()
        with closing(ClusterPool(own.address, None)) as pool:
            pool.submit(0, functools.partial(time.sleep, 10_000), False)
            own.client.close()
            own.scheduler.kill()
            with pytest.raises(PoolLost, match="has stopped answering"):
                until(lambda: pool.wait(0.1))


def test_a_silent_scheduler_gets_a_clear_error(bltlc, write, monkeypatch):
    monkeypatch.setattr(pools, "CONNECT_SECONDS", 0.3)
    with socket.socket() as unused:
        unused.bind(("127.0.0.1", 0))
        done = bltlc(write(walk()), "--scheduler", f"tcp://127.0.0.1:{unused.getsockname()[1]}")
    assert done.status == 2
    assert "no Dask scheduler answers" in done.err
