"""Compiles kernel.c. It runs while bltl is built, so it uses only the standard library."""

import hashlib
import os
import shlex
import subprocess
import sys
from pathlib import Path

SOURCE = Path(__file__).with_name("kernel.c")


def library_in(folder: Path) -> Path:
    """Named after the source, so that a library from other source is never loaded."""
    return folder / f"kernel-{hashlib.sha256(SOURCE.read_bytes()).hexdigest()[:12]}.so"


def build(folder: Path) -> Path | None:
    """None if there is no working C compiler."""
    target = library_in(folder)
    partial = target.with_suffix(f".{os.getpid()}.so")
    compiler = shlex.split(os.environ.get("CC", "cc"))
    flags = ["-std=c99", "-O3", "-fno-math-errno", "-shared", "-fPIC"]
    try:
        for stale in folder.glob("kernel-????????????.so"):
            stale.unlink()
        subprocess.run([*compiler, *flags, SOURCE, "-o", partial, "-lm"], check=True, timeout=300)
        return partial.replace(target)
    except (OSError, subprocess.SubprocessError):
        partial.unlink(missing_ok=True)
        return None


if __name__ == "__main__":
    sys.exit(0 if build(SOURCE.parent) else "The kernel could not be compiled.")
