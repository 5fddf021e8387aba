import contextlib
import io
import itertools
from pathlib import Path
from types import SimpleNamespace

import pytest
from hypothesis import HealthCheck, settings

import bltl
from bltl.cli.main import run

settings.register_profile(
    "seeded",
    derandomize=True,
    database=None,
    deadline=None,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")


def pytest_addoption(parser):
    parser.addoption("--update-golden", action="store_true", help="rewrite the golden files")


@pytest.fixture
def golden(request):
    def compare(path, text):
        if request.config.getoption("--update-golden"):
            Path(path).write_text(text, encoding="utf-8")
        assert text == Path(path).read_text(encoding="utf-8")

    return compare


@pytest.fixture
def write(tmp_path):
    numbers = itertools.count()

    def save(text, name=None):
        path = tmp_path / (name or f"model{next(numbers)}.bltl")
        path.write_bytes(text if isinstance(text, bytes) else text.encode())
        return path

    return save


@pytest.fixture
def load(write):
    return lambda text, **constants: bltl.load(write(text), constants)


@pytest.fixture
def bltlc():
    def command(*words):
        out, err = io.StringIO(), io.StringIO()
        with contextlib.redirect_stdout(out), contextlib.redirect_stderr(err):
            status = run(list(map(str, words)))
        return SimpleNamespace(status=status, out=out.getvalue(), err=err.getvalue())

    return command
