"""The files that ship with the package, the reading of a model's, and safe writing."""

import errno
import os
import secrets
import stat
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from dataclasses import dataclass, field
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


@dataclass
class Archive:
    """The bytes of a model, its imports and its data, each by its path from the model's folder.

    An open archive keeps what is read from the disk. A sealed one is all that can be read, apart
    from the standard library, which always comes from the installation.
    """

    main: Path
    contents: dict[str, bytes] = field(default_factory=dict)
    aliases: dict[str, str] = field(default_factory=dict)  # other names of a file, through links
    sealed: bool = False
    sources: dict[str, None] = field(default_factory=dict)  # the names read as models, in order
    data: dict[str, None] = field(default_factory=dict)  # and those read as data
    _first_names: dict[Path, str] = field(default_factory=dict, repr=False, compare=False)

    def name_of(self, path: Path) -> str:
        """`..` stays, since after a link it need not undo the step before it."""
        inside = path.is_relative_to(self.main.parent)
        name = (path.relative_to(self.main.parent) if inside else path).as_posix()
        return self.aliases.get(name, name)

    def read(self, path: Path, most: int) -> bytes:
        name = self.name_of(path)
        if name not in self.contents:
            if self.sealed:
                raise FileNotFoundError(errno.ENOENT, "it is not among the model's saved files")
            data = _from_disk(path, most)
            first = self._first_names.setdefault(path.resolve(), name)
            if first == name:
                self.contents[name] = data
            else:
                self.aliases[name] = first
        return self.contents[self.name_of(path)][:most]

    def moved(self) -> "Archive":
        """A sealed copy that does not depend on the model's folder."""
        aliases, folder = dict(self.aliases), self.main.parent
        # A file may have named its neighbour by an absolute path.
        texts = [self.contents[name].replace(b"\\", b"/") for name in self.sources]
        if folder.is_absolute() and any(os.fsencode(folder.as_posix()) in text for text in texts):
            for name in [*self.contents, *self.aliases]:
                if not Path(name).is_absolute():
                    aliases[(folder / name).as_posix()] = self.aliases.get(name, name)
        main = Path(self.main.name)
        return Archive(main, dict(self.contents), aliases, True, self.sources, self.data)


_archive: ContextVar[Archive | None] = ContextVar("archive", default=None)


@contextmanager
def reading_through(archive: Archive) -> Iterator[None]:
    token = _archive.set(archive)
    try:
        yield
    finally:
        _archive.reset(token)


def _archive_for(path: Path) -> Archive | None:
    return None if path.parent == shipped("stdlib") else _archive.get()


def _from_disk(path: Path, most: int) -> bytes:
    with path.open("rb") as stream:
        return stream.read(most)


def read_input(path: Path, most: int, data: bool = False) -> bytes:
    """Up to `most` bytes of a model, an import or a data file. Nothing else may open those."""
    if not (archive := _archive_for(path)):
        return _from_disk(path, most)
    found = archive.read(path, most)
    (archive.data if data else archive.sources)[archive.name_of(path)] = None
    return found


def identity(path: Path) -> Path:
    """The same for all names of one input."""
    archive = _archive_for(path)
    return Path(archive.name_of(path)) if archive and archive.sealed else path.resolve()


def _descriptor(path: str | os.PathLike[str]) -> int | None:
    """The descriptor of this process that a path such as /dev/stdout stands for."""
    current = Path(os.path.abspath(path))
    folders = {Path("/dev/fd").resolve(), Path("/proc/self/fd").resolve()}
    for _ in range(40):  # as many links as Linux follows
        if current.name.isdecimal() and current.parent.resolve() in folders:
            return int(current.name)
        if not os.path.islink(current):
            break
        current = current.parent / current.readlink()
    return None


def is_stream(path: str | os.PathLike[str]) -> bool:
    """A descriptor, a device or a pipe, which cannot be replaced."""
    if _descriptor(path) is not None:
        return True
    with suppress(OSError, ValueError):
        mode = os.stat(path).st_mode
        return not (stat.S_ISREG(mode) or stat.S_ISDIR(mode))
    return False


def _draft(target: Path) -> Path:
    return target.with_name(f".bltl-{secrets.token_hex(6)}.tmp")


def check_writable(path: str | os.PathLike[str]) -> None:
    """Raise the OSError that `write_atomically` would meet, as far as it can be foreseen."""
    if (descriptor := _descriptor(path)) is not None:
        os.write(descriptor, b"")
        return
    if os.path.isdir(path or ".") or os.fspath(path).endswith(("/", os.sep)):
        raise IsADirectoryError(errno.EISDIR, "it is a folder")
    if os.path.exists(path) and not os.access(path, os.W_OK):
        raise PermissionError(errno.EACCES, "it is read-only")
    if not is_stream(path):
        with suppress(FileNotFoundError):
            os.stat(path)  # finds a name that is too long, and a loop of links
        draft = _draft(Path(path).resolve())
        draft.touch(exist_ok=False)
        draft.unlink()


def write_atomically(path: str | os.PathLike[str], text: str) -> None:
    """Replace `path` in one step, so that a failure leaves the old contents in place.

    A stream is written where it stands: opening /dev/stdout anew would erase the file behind it.
    """
    data = text.encode()
    if is_stream(path):
        descriptor = _descriptor(path)
        with open(path if descriptor is None else os.dup(descriptor), "wb") as stream:
            stream.write(data)
        return
    target = Path(path).resolve()
    draft = _draft(target)
    try:
        with draft.open("xb") as stream:
            stream.write(data)
            stream.flush()
            os.fsync(stream.fileno())
        if target.exists():
            draft.chmod(target.stat().st_mode)
        draft.replace(target)
    finally:
        draft.unlink(missing_ok=True)
