"""The files that ship with the package, and safe writing of the user's."""

import os
import secrets
from pathlib import Path


def shipped(folder: str) -> Path:
    """`grammar` or `stdlib`: inside the package in a wheel, beside it in a checkout."""
    package = Path(__file__).parent
    return package / folder if (package / folder).is_dir() else package.parent / folder


def cache_folder() -> Path | None:
    """The user's own, or None if there is no such place."""
    try:
        folder = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "bltl"
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
    except (OSError, RuntimeError):
        return None
    return folder if os.access(folder, os.W_OK) else None


def write_atomically(path: str | os.PathLike[str], text: str) -> None:
    """Replace `path` in one step, so that a failure leaves the old contents in place."""
    if Path(path).exists() and not Path(path).is_file():
        Path(path).write_text(text, encoding="utf-8")  # a device or a pipe cannot be replaced
        return
    target = Path(path).resolve()
    draft = target.with_name(f".bltl-{secrets.token_hex(6)}.tmp")
    try:
        with draft.open("x", encoding="utf-8", newline="\n") as stream:
            stream.write(text)
            stream.flush()
            os.fsync(stream.fileno())
        if target.exists():
            draft.chmod(target.stat().st_mode)
        draft.replace(target)
    finally:
        draft.unlink(missing_ok=True)
