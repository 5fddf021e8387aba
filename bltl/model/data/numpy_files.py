"""numpy's .npy and .npz. The header is judged before any entry is read."""

import io
import math
import warnings
import zipfile
from typing import IO

from bltl.model.data import arrays
from bltl.model.data.arrays import Array, DataError

_HEADER_BYTES = 10_000  # numpy's own bound, which it applies only after reading the header
_SPARSE_MEMBERS = {"format", "shape", "data"}


def pickled() -> DataError:
    message = "it holds pickled objects, which could run code, so it is not read"
    return DataError(message, "save plain numbers: `numpy.savez(file, A=numpy.asarray(A, float))`")


def read(data: bytes, name: str | None) -> Array:
    try:
        if not data.startswith(b"PK"):
            if name is not None:
                raise DataError("a .npy file holds one array, without a name", "drop the name")
            return _array(io.BytesIO(data))
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            members = {m.filename.removesuffix(".npy"): m for m in archive.infolist()}
            if members.keys() >= _SPARSE_MEMBERS and name not in members:
                raise DataError("it holds a scipy sparse matrix", "save `A.toarray()` instead")
            member = members[arrays.choose(name, members)]
            # The other methods unpack without a bound, and numpy does not write them.
            if member.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
                raise ValueError
            with archive.open(member) as stream:
                return _array(stream)
    except DataError:
        raise
    except Exception:  # zipfile, and the parser behind numpy's header, raise a dozen kinds
        raise arrays.damaged("a file of numpy's") from None


def _array(stream: IO[bytes]) -> Array:
    import numpy as np
    from numpy.lib import format as npy

    major, _ = npy.read_magic(stream)
    length = stream.read(2 if major == 1 else 4)
    header = io.BytesIO(length + stream.read(min(int.from_bytes(length, "little"), _HEADER_BYTES)))
    with warnings.catch_warnings(action="ignore"):  # of a header that Python 2 wrote
        read_header = npy.read_array_header_1_0 if major == 1 else npy.read_array_header_2_0
        shape, by_columns, kind = read_header(header)
    if kind.hasobject:
        raise pickled()
    if kind.kind not in "biuf":
        raise arrays.not_real("complex numbers" if kind.kind == "c" else "text, dates or records")
    if kind.itemsize > 8:
        raise DataError("it holds long doubles, which differ by machine", "save `A.astype(float)`")
    arrays.check_shape(shape)
    entries = np.frombuffer(stream.read(math.prod(shape) * kind.itemsize), kind)
    if stream.read(1):
        raise DataError("it holds more than its first array", "save several with `numpy.savez`")
    if kind.kind == "f" and kind.itemsize < 8:
        shortest = (np.format_float_scientific(entry, unique=True) for entry in entries)
        return arrays.assemble(shortest, shape, by_columns)
    return arrays.assemble(
        (entries.astype(int) if kind.kind == "b" else entries).tolist(), shape, by_columns
    )
