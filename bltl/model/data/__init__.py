"""Data files for `load`. The readers take bytes, and nothing in a file is ever run."""

from pathlib import PurePath

from bltl.model.data import matlab, numpy_files, octave, tables
from bltl.model.data.arrays import Array, DataError

FILE_BYTES = 64_000_000


def read_array(data: bytes, file_name: str, name: str | None) -> Array:
    """The variable or column `name`, or the only thing in the file."""
    if len(data) > FILE_BYTES:
        hint = "save only what the model needs"
        raise DataError(f"it is larger than {FILE_BYTES // 10**6} MB", hint)
    if not data:
        raise DataError("it is empty", "save it again")
    suffix = PurePath(file_name).suffix.lower()
    if suffix in (".pkl", ".pickle") or data[:2] in (b"\x80\2", b"\x80\3", b"\x80\4", b"\x80\5"):
        raise numpy_files.pickled()
    if suffix in (".npy", ".npz"):
        return numpy_files.read(data, name)
    if suffix in (".csv", ".tsv", ".txt"):
        return tables.read(data, name)
    if suffix != ".mat":
        raise DataError("its kind is not known", "save it as .mat, .npy, .npz or .csv")
    if octave.is_text(data):
        return octave.read(data, name)
    if matlab.is_binary(data):
        return matlab.read(data, name)
    return tables.read(data, name)  # `save -ascii`
