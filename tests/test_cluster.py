import json
import socket
import subprocess
import sys

import pytest
from oracles import walk

import bltl
from bltl import api
from bltl.search.options import Options

distributed = pytest.importorskip("distributed")


@pytest.fixture
def cluster(tmp_path):
    """A scheduler and two workers on loopback, each its own process."""
    file, quiet = tmp_path / "scheduler.json", {"stderr": subprocess.DEVNULL, "cwd": tmp_path}
    shared = [
        "--host",
        "127.0.0.1",
        "--scheduler-file",
        file,
        "--no-dashboard",
        "--dashboard-address",
        "127.0.0.1:0",
    ]
    processes = [
        subprocess.Popen(
            [sys.executable, "-m", "distributed.cli.dask_scheduler", "--port", "0", *shared],
            **quiet,
        )
    ]
    worker = [
        sys.executable,
        "-m",
        "distributed.cli.dask_worker",
        "--nthreads",
        "1",
        "--no-nanny",
        *shared,
    ]
    processes += [subprocess.Popen(worker, **quiet) for _ in range(2)]
    try:
        with distributed.Client(scheduler_file=file, set_as_default=False) as client:
            client.wait_for_workers(2, timeout=60)
            yield json.loads(file.read_text())["address"], processes[1:], client
    finally:
        for process in processes:
            process.kill()
            process.wait()


def test_a_sweep_survives_the_death_of_a_worker(cluster, write):
    address, workers, client = cluster
    path = write("const s = 0.1\n" + walk("0.5*x - 0.1*x^2 + w", "normal(std = s)", require="0.99"))
    grid = [{"s": s} for s in ("0.1", "0.12", "0.14", "0.16")]
    work = [(bltl.load(path, point).problems[0], point) for point in grid]

    def kill_one_at_work(searches):
        if workers[0].poll() is None and all(client.processing().values()):
            workers[0].kill()
            workers[0].wait()

    results = api.search_all(work, Options(), None, address, kill_one_at_work)
    assert workers[0].returncode is not None
    assert [result.verdict for result in results.specs] == ["proved"] * 4
    native = "bltl.methods.sos.solvers.native"
    assert list(client.run(lambda: native in sys.modules).values()) == [True]


def test_a_silent_scheduler_gets_a_clear_error(bltlc, write):
    with socket.socket() as unused:
        unused.bind(("127.0.0.1", 0))
        done = bltlc(write(walk()), "--scheduler", f"tcp://127.0.0.1:{unused.getsockname()[1]}")
    assert done.status == 2
    assert "no Dask scheduler answers" in done.err
