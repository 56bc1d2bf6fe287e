"""The C++ core. A sector is (parity, fermions, 2Sz, bosons, 2S); a bond adds its multiplets."""

from collections.abc import Sequence
from typing import Any, TypeAlias, overload

import numpy as np
from numpy.typing import NDArray

_Table: TypeAlias = NDArray[np.int64]
_Numbers: TypeAlias = NDArray[Any]
_Sector: TypeAlias = Sequence[int]
_Chain: TypeAlias = tuple[list[_Table], list[_Numbers]]  # bonds and tensors

def recoupling(a: int, b: int, c: int, total: int, ab: int, bc: int, /) -> float: ...
def kernels() -> str: ...
def product_rate(rows: int, is_complex: bool, /) -> float: ...
def thread_count() -> int: ...
def set_thread_count(threads: int, /) -> None: ...

class Mpo:
    def __init__(
        self,
        sites: Sequence[_Table],
        channels: Sequence[_Table],
        start: Sequence[int],
        done: Sequence[int],
        indices: Sequence[_Table],
        values: Sequence[_Numbers],
    ) -> None: ...

class CellMpo:
    reach: int
    def __init__(
        self,
        sites: Sequence[_Table],
        channels: Sequence[_Table],
        start: Sequence[int],
        done: Sequence[int],
        indices: Sequence[_Table],
        values: Sequence[_Numbers],
        /,
    ) -> None: ...

class SweepSettings:
    def __init__(
        self,
        *,
        bond_dim: int,
        expansion: int,
        cutoff: float,
        mixing: float,
        noise: float,
        products: int,
        tolerance: float,
        reduction: float,
        seed: int,
    ) -> None: ...

class SweepReport:
    energy: float
    drop: float
    discarded_weight: float
    residual: float
    overlap: float
    rank: int
    products: int
    growth: float

class Work:
    flops: float
    cost: float
    critical_path: float

# The classes below exist once in each of the submodules `real` and `complex_`.

class _Mps:
    def __init__(
        self, sites: Sequence[_Table], bonds: Sequence[_Table], tensors: Sequence[_Numbers], /
    ) -> None: ...
    @staticmethod
    def random(hamiltonian: Mpo, target: _Sector, seed: int, shift: _Sector, /) -> _Mps: ...
    def bonds(self) -> list[_Table]: ...
    def tensors(self) -> list[_Numbers]: ...
    def canonical(self) -> _Mps: ...

class _Bases:
    left: _Mps
    right: _Mps
    def __init__(self, left: _Mps, right: _Mps, /) -> None: ...
    def entanglement_entropy(self) -> list[float]: ...

class _Dmrg:
    def __init__(
        self,
        hamiltonian: Mpo,
        start: _Mps,
        mirrored: bool,
        avoid: Sequence[_Mps],
        penalty: float,
        scratch: str,
        /,
    ) -> None: ...
    def sweep(self, settings: SweepSettings, /) -> SweepReport: ...
    def cool(self, time: float, settings: SweepSettings, /) -> SweepReport: ...
    def filled_bases(self, bond_dim: int, seed: int, /) -> _Bases: ...
    def state(self) -> tuple[_Mps, bool]: ...

class _LinearMap:
    input_size: int
    output_size: int
    work: Work
    bytes: int
    def apply(self, vector: _Numbers, out: _Numbers) -> None: ...

class _Hamiltonian(_LinearMap):
    def sampled_leaks(self) -> _Numbers: ...
    def leak_sizes(self) -> list[int]: ...

class _AppliedOperator:
    squared_norm: float

class _TangentSpace:
    energy: float
    def __init__(self, hamiltonian: Mpo, bases: _Bases, scratch: str, /) -> None: ...
    @staticmethod
    def sizes(hamiltonian: Mpo, bases: _Bases, /) -> list[float]: ...
    def dimension(self, sector: _Sector, /) -> int: ...
    def variance(self) -> tuple[float, float]: ...
    def project_source(self, operator: Mpo, /) -> tuple[_Numbers, complex]: ...
    def apply_operator(self, operator: Mpo, /) -> _AppliedOperator: ...
    def hamiltonian(self, sector: _Sector, samples_leaks: bool, /) -> _Hamiltonian: ...
    def rounded_hamiltonian(self, sector: _Sector, samples_leaks: bool, /) -> _Hamiltonian: ...
    def residual(self, sector: _Sector, /) -> _LinearMap: ...
    def leak_energies(
        self, sector: _Sector, vector: _Numbers, bonds: Sequence[int], steps: int, /
    ) -> list[tuple[list[float], list[float]]]: ...
    def adapt(
        self,
        bases: _Bases,
        vectors: Sequence[tuple[_Sector, _Numbers, _Numbers]],
        operators: Sequence[tuple[_AppliedOperator, float]],
        limit: int,
        floor: float,
        /,
    ) -> _Bases: ...

class _UniformBases:
    left: _Mps
    right: _Mps
    def __init__(
        self, sites: Sequence[_Table], left: _Chain, right: _Chain, centres: _Chain, /
    ) -> None: ...
    def centres(self) -> _Chain: ...
    def entanglement_entropy(self) -> list[float]: ...

class _Vumps:
    multiplets: int
    @overload
    def __init__(self, hamiltonian: CellMpo, start: _UniformBases, /) -> None: ...
    @overload
    def __init__(self, hamiltonian: CellMpo, bonds: Sequence[_Table], seed: int, /) -> None: ...
    def step(self, products: int, reduction: float, /) -> tuple[float, float]: ...
    def cool(self, time: float, products: int, tolerance: float, /) -> float: ...
    def expand(self, added: int, floor: float, /) -> None: ...
    def truncate(self, size: int, floor: float, /) -> None: ...
    def shake(self, norm: float, seed: int, /) -> None: ...
    def gauged(self) -> _UniformBases: ...
    def moments(self) -> list[float]: ...

class _Numeric:
    UniformBases: type[_UniformBases]
    Vumps: type[_Vumps]
    Mps: type[_Mps]
    Bases: type[_Bases]
    Dmrg: type[_Dmrg]
    TangentSpace: type[_TangentSpace]
    def inner_products(self, first: _Numbers, second: _Numbers, /) -> _Numbers: ...
    def add_combinations(self, basis: _Numbers, coefficients: _Numbers, out: _Numbers) -> None: ...

real: _Numeric
complex_: _Numeric

# These take the bases of `complex_`.

def widened(bases: _UniformBases, op: Mpo, has_string: bool, limit: int, /) -> _UniformBases: ...

class MomentumHamiltonian:
    transfer_products: int
    def apply(self, vector: _Numbers, out: _Numbers) -> None: ...
    def lowest(
        self, start: _Numbers, products: int, tolerance: float, /
    ) -> tuple[float, _Numbers]: ...
    def leak(self, site: int, /) -> _Numbers: ...
    def leak_energies(self, site: int, steps: int, /) -> tuple[list[float], list[float]]: ...

class Transfer:
    size: int
    def apply(self, vector: _Numbers, /) -> _Numbers: ...

class MomentumSpace:
    energy: float
    def __init__(
        self,
        hamiltonian: CellMpo,
        bases: _UniformBases,
        phase: float,
        order: _Numbers | None = None,
    ) -> None: ...
    def dimension(self, sector: _Sector, /) -> int: ...
    def project_source(
        self, op: Mpo, has_string: bool, tolerance: float, /
    ) -> tuple[_Numbers, complex]: ...
    def correlations(
        self, bra: Mpo, ket: Mpo, has_string: bool, cells: int, /
    ) -> list[complex]: ...
    def transfer(self, sector: _Sector, /) -> Transfer: ...
    def hamiltonian(
        self, sector: _Sector, leaks: int, tolerance: float, /
    ) -> MomentumHamiltonian: ...
    def adapt(
        self,
        plain: _UniformBases,
        vectors: Sequence[tuple[_Sector, _Numbers, _Numbers]],
        limit: int,
        floor: float,
        redundancy: float,
        fading: float,
        /,
    ) -> _UniformBases: ...
