"""`Blocks` through kernel.c. The structures here mirror those there."""

import ctypes
from collections.abc import Callable, Sequence
from ctypes import c_char_p, c_double, c_int, c_ssize_t, c_void_p, py_object
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
from scipy.linalg import cython_blas, cython_lapack

from bltl.methods.sos.basis import Array
from bltl.methods.sos.solvers.blocks import SMALL, Blocks, Factors, Sampled
from bltl.methods.sos.solvers.kernel.compiler import SOURCE, library_in

_BLAS = ("dgemm", "dgemv", "dsyrk", "dtrmm", "dtrsm", "dtrsv")
_LAPACK = ("dpotrf", "dgeqrf", "dsyevd", "dsytrd", "dgesvd")
# The result of each function, and its arguments after the problem. `p` is an array.
_FUNCTIONS = {
    "times": "-pp", "transposed": "-pp", "current": "-p", "apply": "-pp", "adjoint": "-pp",
    "measure": "-ppp", "factorise": "b", "normal": "-np", "forward": "-pp", "backward": "-pp",
    "traces": "-p", "product": "-ppp", "longest_step": "dpd", "rescale": "-", "moved": "bpppp",
}  # fmt: skip
_TYPES: dict[str, Any] = {"-": None, "p": c_void_p, "n": c_ssize_t, "d": c_double, "b": c_int}


class Kernel:
    """The compiled library, and the addresses of scipy's BLAS and LAPACK routines for it."""

    def __init__(self, path: Path) -> None:
        self.library = ctypes.CDLL(str(path))
        for name, (result, *arguments) in _FUNCTIONS.items():  # type: ignore[str-unpack]
            function = getattr(self.library, name)
            function.restype = _TYPES[result]
            function.argtypes = [c_void_p, *map(_TYPES.get, arguments)]
        name_of = ctypes.PYFUNCTYPE(c_char_p, py_object)(("PyCapsule_GetName", ctypes.pythonapi))
        address_of = ctypes.PYFUNCTYPE(c_void_p, py_object, c_char_p)(
            ("PyCapsule_GetPointer", ctypes.pythonapi)
        )
        capsules = [cython_blas.__pyx_capi__[name] for name in _BLAS]
        capsules += [cython_lapack.__pyx_capi__[name] for name in _LAPACK]
        # A capsule's name is its C signature.
        if not all(b" int *," in name_of(each) for each in capsules):
            raise OSError("scipy's BLAS does not take 32-bit integers")
        self.routines = np.array([address_of(each, name_of(each)) for each in capsules], np.uintp)


@cache
def installed() -> Kernel | None:
    try:
        return Kernel(library_in(SOURCE.parent))
    except (OSError, AttributeError, KeyError):
        return None


def _at(array: Any) -> int:
    return ctypes.addressof(ctypes.c_char.from_buffer(array))  # quicker than array.ctypes


def _scratch(each: Sampled) -> int:
    """The doubles that the kernel needs in each scratch array, with LAPACK's workspaces."""
    points, width = each.matrix.shape
    sides = [basis.shape[1] for basis in each.bases]
    stacked = points * sum(side * (side + 1) // 2 for side in sides) if points <= SMALL else 0
    longest = max(points, width, *sides)
    return max(longest**2, stacked, 2 * max(sides) ** 2) + 80 * longest


class Compiled(Blocks):
    def __init__(self, identities: Sequence[Sampled], unknowns: int, kernel: Kernel) -> None:
        self.call, self.unknowns = kernel.library, unknowns
        self.sides = [[basis.shape[1] for basis in each.bases] for each in identities]
        self._lay_out([side for row in self.sides for side in row])
        self.constant = np.concatenate([each.constant for each in identities])
        self.columns = [each.columns for each in identities]
        self.scaling = self.matrices(self.spectrum)
        self.parts = [np.zeros(each.matrix.shape) for each in identities]
        self.held: list[np.ndarray] = [kernel.routines]  # whatever the kernel has the address of

        # Every field of the kernel's structures is as wide as a pointer.
        table = np.zeros((sum(map(len, self.sides)), 6), np.uintp)
        rows, first, block, entry, value = [], 0, 0, 0, 0
        for each, whitened in zip(identities, self.parts, strict=True):
            points, width = each.matrix.shape
            arrays = each.matrix, whitened, each.grid.inverse, np.zeros((points, points))
            heads = points, first, width, len(each.bases), each.leading, _at(table[block])
            rows.append([*heads, self._hold(each.columns, np.intp), *map(self._hold, arrays)])
            for basis, weight in zip(each.bases, each.weights, strict=True):
                side = basis.shape[1]
                table[block] = side, entry, value, *map(self._hold, (basis, weight, basis.copy()))
                block, entry, value = block + 1, entry + side**2, value + side
            first += points
        self.held.append(table)
        room = max(map(_scratch, identities))
        state = self.scaling, self.spectrum, *np.zeros((3, room))
        fields = _at(kernel.routines), len(rows), SMALL, room, self._hold(rows, np.uintp)
        self.problem = self._hold([*fields, *map(self._hold, state)], np.uintp)

    def _hold(self, values: Any, kind: type = float) -> int:
        self.held.append(np.require(values, kind, ["C", "W"]))
        return _at(self.held[-1])

    def _into(self, length: int, function: Any, *arguments: Array) -> Array:
        out = np.zeros(length)
        function(self.problem, *map(_at, arguments), _at(out))
        return out

    def times(self, y: Array) -> Array:
        return self._into(len(self.constant), self.call.times, y)

    def transposed(self, duals: Array) -> Array:
        return self._into(self.unknowns, self.call.transposed, duals)

    def current(self) -> Array:
        return self._into(len(self.constant), self.call.current)

    def apply(self, matrices: Array) -> Array:
        return self._into(len(self.constant), self.call.apply, matrices)

    def adjoint(self, duals: Array) -> Array:
        return self._into(self.entries, self.call.adjoint, duals)

    def measure(self, residual: Array) -> tuple[Array, Array]:
        sizes = np.zeros(len(self.sides))
        return sizes, self._into(len(sizes), self.call.measure, residual, sizes)

    def factorise(self) -> None:
        if not self.call.factorise(self.problem):
            raise np.linalg.LinAlgError("a Schur block is not positive definite")

    def whitened(self) -> list[Array]:
        return self.parts

    def normal(self, rows: int) -> Array:
        band = np.zeros((self.unknowns, rows))
        self.call.normal(self.problem, rows, _at(band))
        return band.T

    def forward(self, errors: Array) -> tuple[Array, Array]:
        return errors, self._into(self.unknowns, self.call.forward, errors)

    def backward(self, halves: Array, change: Array) -> Array:
        self.call.backward(self.problem, _at(change), _at(halves))
        return halves

    def traces(self) -> Array:
        return self._into(self.entries, self.call.traces)

    def product(self, left: Array, right: Array) -> Array:
        return self._into(self.entries, self.call.product, left, right)

    def longest_step(self, direction: Array, most: float) -> float:
        return float(self.call.longest_step(self.problem, _at(direction), most))

    def move(self, primal: Array, dual: Array) -> None:
        scaling, spectrum = np.empty_like(self.scaling), np.empty_like(self.spectrum)
        if not self.call.moved(self.problem, *map(_at, (primal, dual, scaling, spectrum))):
            raise np.linalg.LinAlgError("the step left the cone")
        self.scaling[:], self.spectrum[:] = scaling, spectrum
        self.call.rescale(self.problem)

    def snapshot(self) -> Callable[[], Factors]:
        scaling, roots = self.scaling.copy(), np.sqrt(self.spectrum)

        def factors() -> Factors:
            found: Factors = [[] for _ in self.sides]
            entry = value = 0
            for row, sides in zip(found, self.sides, strict=True):
                for n in sides:
                    matrix = scaling[entry : entry + n * n].reshape(n, n).T
                    row.append(matrix * roots[value : value + n])
                    entry, value = entry + n * n, value + n
            return found

        return factors
