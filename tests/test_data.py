import io
import pickle
import random
import struct
import zipfile
import zlib
from fractions import Fraction

import numpy as np
import pytest
import scipy.io
import scipy.sparse
from flint import fmpq

from bltl.model.data import read_array
from bltl.model.data.arrays import DataError

A = np.array([[0.9, -0.25, 0], [1e-05, 12.5, 0.1]])


def exact(value):
    return (
        tuple(map(exact, value))
        if np.ndim(value)
        else fmpq(*Fraction(str(value)).as_integer_ratio())
    )


def saved(save, *arguments, **named):
    stream = io.BytesIO()
    save(stream, *arguments, **named)
    return stream.getvalue()


def mat(version="5", packed=False, **variables):
    return saved(scipy.io.savemat, variables, format=version, do_compression=packed)


@pytest.mark.parametrize(("version", "packed"), [("4", False), ("5", False), ("5", True)])
def test_mat_files(version, packed):
    arrays = {"A": A, "sparse": scipy.sparse.csc_array(A), "single": A.astype("f4")}
    data = mat(version, packed, note="text", dt=0.1, n=np.int16(-3), B=A[:, :1], **arrays)
    for name in arrays:
        assert read_array(data, "a.mat", name) == exact(A)
    assert read_array(data, "a.mat", "dt") == fmpq(1, 10)
    assert read_array(data, "a.mat", "n") == -3
    assert read_array(data, "A.MAT", "B") == exact(A[:, :1])


def test_a_field_of_a_struct():
    data = mat(packed=True, plant={"inner": {"A": A}, "dt": 0.5})
    assert read_array(data, "a.mat", "plant.inner.A") == exact(A)


OCTAVE = b"""# Created by Octave
# name: s
# type: scalar struct
# ndims: 2
 1 1
# length: 1
# name: dt
# type: scalar
7

# name: A
# type: matrix
# rows: 2
# columns: 2
 0.90000000000000002 0.10000000000000001
 0 1

# name: D
# type: diagonal matrix
# rows: 2
# columns: 2
3
4

# name: S
# type: sparse matrix
# nnz: 1
# rows: 2
# columns: 2
1 2 0.5

# name: N
# type: int32 matrix
# ndims: 2
 2 2
  1
  2
  3
  4
"""


def test_octave_text():
    assert [read_array(OCTAVE, "a.mat", name) for name in "ADSN"] == [
        exact([[0.9, 0.1], [0, 1]]),
        exact([[3, 0], [0, 4]]),
        exact([[0, 0.5], [0, 0]]),
        exact([[1, 3], [2, 4]]),
    ]


@pytest.mark.parametrize(
    "array",
    [
        A,
        np.asfortranarray(A),
        A.astype(">f8"),
        A.astype("f4"),
        A[0],
        np.array(0.1),
        np.array([2**62 + 1]),
    ],
)
def test_numpy_files(array):
    assert read_array(saved(np.save, array), "a.npy", None) == exact(array)
    assert read_array(saved(np.savez_compressed, other=1, A=array), "a.npz", "A") == exact(array)


PLAIN = "0.9,-0.25,0\n1e-05,12.5,0.1\n"
GERMAN = "0,9;-0,25;0\r\n1E-05;12,5;0,1\r\n"


@pytest.mark.parametrize(
    "data",
    [
        PLAIN.encode(),
        PLAIN.encode("utf-8-sig"),
        PLAIN.replace(",", "\t").encode("utf-16"),
        PLAIN.replace(",", ", ").replace("-0", "−0").encode(),
        f"Plant of 3 May, 2024\n\na,b,c\n,,\n{PLAIN},,\n".encode(),
        f"Größe;;\r\nx;y;z\r\n{GERMAN}".encode("cp1252"),
        f"sep=;\r\n{GERMAN}".encode(),
        GERMAN.replace(";", "\t").encode(),
        b'"0,9","-0,25",0\n"0,00001","12,5","0,1"',
        b",0,1,2\n0,0.9,-0.25,0.0\n1,1e-05,12.5,0.1\n",
        b'"","V1","V2","V3"\n"1",0.9,-0.25,0\n"2",1e-05,12.5,0.1\n',
        b"name,a,b,c\nx1,0.9,-0.25,0\nx2,1e-05,12.5,0.1\n",
        b"   9.0000000e-01  -2.5000000e-01   0.0000000e+00\n   1.0e-05   1.25e+01   1.0e-01\n",
        saved(np.savetxt, A, header="a b c"),
        saved(np.savetxt, A, delimiter=","),
    ],
)
def test_tables(data):
    assert read_array(data, "a.csv", None) == exact(A)


@pytest.mark.parametrize(
    ("text", "name", "expected"),
    [
        ("time,u\n2024-01-01 10:00,0.5\n2024-01-01 11:00,2\n", "u", [0.5, 2]),
        ("# t,u\n0,0.5\n1,2\n", "u", [0.5, 2]),
        ("u\n0.5\n2\n", None, [0.5, 2]),
        ("sep=;\n0,5\n2\n", None, [0.5, 2]),
        ("sep=,\n1,2\n3,4\n", None, [[1, 2], [3, 4]]),
        ("a,b\n1,2\n3,4\n", None, [[1, 2], [3, 4]]),
        ("0,1\n-0.5,-0.25\n", None, [[0, 1], [-0.5, -0.25]]),
        ("0.1234567890123456789012\n", None, "0.1234567890123456789012"),
    ],
)
def test_columns_and_shapes(text, name, expected):
    assert read_array(text.encode(), "a.csv", name) == exact(expected)


def mat_bomb():
    body = mat(A=A)
    packed = zlib.compress(body[128:] + bytes(70_000_000), 1)
    return body[:128] + struct.pack("<II", 15, len(packed)) + packed


def npz_that_claims_much():
    header = {"descr": "<f8", "fortran_order": False, "shape": (10**6, 10**6)}
    stream = io.BytesIO()
    with zipfile.ZipFile(stream, "w") as archive:
        archive.writestr("A.npy", saved(np.lib.format.write_array_header_1_0, header))
    return stream.getvalue()


@pytest.mark.parametrize(
    ("cause", "file", "data", "name"),
    [
        ("no variable `a`.*`A`, `B`", "a.mat", mat(A=A, B=A), "a"),
        ("no variable `dt`", "a.mat", OCTAVE, "dt"),
        ("which variable", "a.npz", saved(np.savez, A=A, B=A), None),
        (r"entry \(1, 2\) is `nan`", "a.mat", mat(A=[1, np.nan]), "A"),
        ("entry 1 is `inf`", "a.npy", saved(np.save, [np.inf]), None),
        ("complex", "a.mat", mat(A=1j), "A"),
        ("3 dimensions", "a.mat", mat(A=np.ones((2, 2, 2))), "A"),
        ("no entries", "a.mat", mat(A=np.ones((0, 2))), "A"),
        ("struct.*`s.A`", "a.mat", mat(s={"A": A}), "s"),
        ("7.3.*-v7", "a.mat", b"MATLAB 7.3 MAT-file".ljust(512) + b"\x89HDF", "A"),
        ("damaged", "a.mat", mat(A=A)[:-9], "A"),
        ("250,000", "a.mat", mat(A=scipy.sparse.csc_array((10**6, 2))), "A"),
        ("250,000", "a.mat", mat_bomb, "A"),
        ("250,000", "a.npz", npz_that_claims_much, "A"),
        ("larger than 64 MB", "a.npy", lambda: bytes(64_000_001), None),
        ("pickled", "a.npy", saved(np.save, np.array([{}])), None),
        ("pickled", "a.npy", pickle.dumps(A), None),
        ("kind is not known", "a.xlsx", b"PK", None),
        ("one number or two", "a.csv", b"1,5\n2,25\n", None),
        ("one number or two", "a.csv", b"u\n1,5\n2\n", None),
        ("decimals or thousands", "a.csv", b"1,234\t5\n2\t3\n", None),
        ("decimals or thousands", "a.csv", b"1.234;5\n2;3\n", None),
        ("point.*comma", "a.csv", b"1.5;2,5\n", None),
        ("numbers of the columns", "a.csv", b"0,1\n0.9,0.1\n0.0,0.8\n", None),
        ("line 1, column 1 is `NaN`", "a.csv", b"NaN\n0.5\n", None),
        ("line 1, column 1 is `O.9`", "a.csv", b"O.9,0.1\n0.5,1\n", None),
        ("line 2, column 2 is empty", "a.csv", b"1,2,3\n4,,6\n", None),
        ("line 2 has 2 cells", "a.csv", b"a,b,c\n0.5,2,\n4,5,\n", None),
        ("line 2.*`about 0.5`", "a.csv", b"u\nabout 0.5\n2\n", None),
        ("line 2 has an empty cell", "a.csv", b'u\n""\n2\n', None),
        ("line 2 has 2 cells", "a.csv", b"1,2,3\n4,5\n", None),
        ("no column `v`.*`t`, `u`", "a.csv", b"t,u\n0,0.5\n", "v"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_refusals_say_why(cause, file, data, name):
    with pytest.raises(DataError) as caught:
        read_array(data() if callable(data) else data, file, name)
    caught.value.args = (f"{caught.value} {caught.value.hint}",)
    caught.match(cause)


@pytest.mark.parametrize(
    ("file", "data", "name"),
    [
        ("a.mat", mat(B=A, A=scipy.sparse.csc_array(A)), "A"),
        ("a.mat", mat(s={"A": A.astype("f4")}), "s.A"),
        ("a.mat", mat(packed=True, A=A), "A"),
        ("a.mat", mat("4", B=A, A=scipy.sparse.csc_array(A)), "A"),
        ("a.mat", OCTAVE, "S"),
        ("a.npy", saved(np.save, A), None),
        ("a.npz", saved(np.savez_compressed, A=A), "A"),
        ("a.csv", f'Title\n"a",b,c\n{PLAIN}'.encode(), None),
        ("a.csv", f"sep=;\na;b;c\n{GERMAN}".encode(), "b"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_damaged_file_gives_numbers_or_a_refusal(file, data, name):
    rng, refused = random.Random(0), 0
    for _ in range(500):
        damaged = bytearray(data)
        for _ in range(rng.randint(1, 3)):
            place, removed = rng.randrange(len(damaged)), rng.choice([1, 1, 1, 0, 8])
            damaged[place : place + removed] = [rng.choice([rng.choice(data), rng.randrange(256)])]
        try:
            assert isinstance(read_array(bytes(damaged), file, name), fmpq | tuple)
        except DataError:
            refused += 1
    assert refused
