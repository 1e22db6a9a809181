"""Real tensors with permutational symmetry, and the parts of a term."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from functools import lru_cache
from hashlib import sha256
from itertools import pairwise
from typing import TYPE_CHECKING, Any, NamedTuple, Self

from sqa.spaces import Index

if TYPE_CHECKING:
    from sqa.expression import Expression

Symmetry = tuple[tuple[int, ...], int]
"""A permutation of the slots, and the sign that it gives."""


def parity(order: Sequence[int]) -> int:
    """The sign of the permutation that sorts distinct items."""
    return _parity(tuple(order))


@lru_cache(maxsize=1 << 16)
def _parity(order: tuple[int, ...]) -> int:
    inversions = sum(later < item for n, item in enumerate(order) for later in order[n + 1 :])
    return -1 if inversions % 2 else 1


def exchange(rank: int, *groups: Sequence[int], sign: int = 1) -> list[Symmetry]:
    """Symmetries that exchange equally long groups of slots: `exchange(4, (0, 1), (2, 3))`."""
    slots = [slot for group in groups for slot in group]
    if len(set(slots) & set(range(rank))) != len(slots) or len({len(group) for group in groups}) > 1:
        raise ValueError(f"cannot exchange {groups}: give equally long groups of distinct slots from 0 to {rank - 1}")
    generators = []
    for first, second in pairwise(groups):
        permutation = list(range(rank))
        for left, right in zip(first, second, strict=True):
            permutation[left], permutation[right] = right, left
        generators.append((tuple(permutation), sign))
    return generators


def antisymmetric(rank: int, *groups: Iterable[int]) -> list[Symmetry]:
    """Antisymmetry within each group of slots: `antisymmetric(4, (0, 1), (2, 3))`."""
    return [each for group in groups for each in exchange(rank, *((slot,) for slot in group), sign=-1)]


def _generate_group(name: str, rank: int, generators: Sequence[Symmetry]) -> tuple[Symmetry, ...]:
    for permutation, sign in generators:
        if sorted(permutation) != list(range(rank)) or sign not in (1, -1):
            raise ValueError(f"{name}: {permutation} with sign {sign} is no symmetry of {rank} slots")
    signs = {tuple(range(rank)): 1}
    pending = list(signs)
    for element in pending:
        for permutation, sign in generators:
            product = tuple(element[slot] for slot in permutation)
            if product not in signs:
                signs[product] = signs[element] * sign
                pending.append(product)
            elif signs[product] != signs[element] * sign:
                raise ValueError(f"{name}: its symmetries contradict each other, so it would vanish")
    return tuple(sorted(signs.items()))


def _antisymmetric_sets(group: Sequence[Symmetry]) -> tuple[tuple[int, ...], ...]:
    partners: dict[int, set[int]] = {}
    for permutation, sign in group:
        moved = [slot for slot, image in enumerate(permutation) if slot != image]
        if len(moved) == 2 and sign == -1:
            for slot in moved:
                partners.setdefault(slot, set()).update(moved)
    return tuple(sorted({tuple(sorted(slots)) for slots in partners.values()}))


class Tensor(str):
    """The symbol of a real tensor. Call it with indices to get an expression: `t(i, a)`.

    As with `Index`, the string value is only a fast sort key.
    """

    name: str
    rank: int
    symmetry: list[Symmetry]
    group: tuple[Symmetry, ...]
    antisymmetric_sets: tuple[tuple[int, ...], ...]
    latex: str
    """Its look, with #1, #2, ... for the indices, if the name with a subscript will not do."""
    position: int = 0
    """-1 for a bra and 1 for a ket, which are printed around the operators."""
    _over_spin_orbitals: bool | None = None
    """For a density, the kind of its operators."""

    def __new__(cls, name: str, rank: int, symmetry: Iterable[Symmetry] = (), latex: str = "") -> Self:
        return cls.with_meaning("", name, rank, symmetry, latex)

    @classmethod
    def with_meaning(cls, meaning: str, name: str, rank: int, symmetry: Iterable[Symmetry], latex: str) -> Self:
        """Tensors that look alike are still distinct if their `meaning` differs."""
        if rank < 0:
            raise ValueError(f"the rank of {name} is its number of indices, got {rank}")
        generators = sorted(symmetry)
        self = str.__new__(cls, f"{name} {rank} {generators}{meaning}")
        self.name, self.rank, self.group = name, rank, _generate_group(name, rank, generators)
        self.symmetry, self.antisymmetric_sets, self.latex = generators, _antisymmetric_sets(self.group), latex
        return self

    def __reduce__(self) -> tuple[Any, ...]:
        return _restore, (type(self), str.__str__(self)), self.__dict__

    def __repr__(self) -> str:
        return self.name

    __str__ = __repr__

    def __call__(self, *indices: Index) -> Expression:
        from sqa.expression import Expression

        if len(indices) != self.rank or not all(isinstance(index, Index) for index in indices):
            raise ValueError(f"{self.name} takes {self.rank} indices, got {indices}")
        return Expression.of(Term((Factor(self, indices),)))

    def adjoint(self) -> Tensor:
        return self


def fingerprint(definition: object) -> str:
    """A short `meaning` for a tensor, from nested sequences of terms, indices and numbers."""

    def text(item: object) -> str:
        if isinstance(item, tuple | list):
            return f"({','.join(map(text, item))})"
        return str.__str__(item) if isinstance(item, str) else repr(item)

    return " " + sha256(text(definition).encode()).hexdigest()[:16]


def _restore(cls: type[Tensor], key: str) -> Tensor:
    return str.__new__(cls, key)


DELTA = Tensor("δ", 2, exchange(2, (0,), (1,)))


class Factor(NamedTuple):
    """A tensor with its indices."""

    tensor: Tensor
    indices: tuple[Index, ...]

    @property
    def block(self) -> str:
        """The symbols of the spaces of its indices, such as "ccvv"."""
        return "".join(index.space.symbol for index in self.indices)


class Operator(NamedTuple):
    """A fermion creator or annihilator. Without a spin label, its index is a spin orbital."""

    creates: bool
    orbital: Index
    spin: Index | None = None

    def adjoint(self) -> Operator:
        return Operator(not self.creates, self.orbital, self.spin)


# Renaming is the innermost loop, and this skips the argument handling of a named tuple.
_new = tuple.__new__


class Term(NamedTuple):
    """A product of tensors and of operators, which act in the order in which they stand."""

    factors: tuple[Factor, ...] = ()
    operators: tuple[Operator, ...] = ()

    def occurrences(self) -> dict[Index, int]:
        """How often each index occurs, in the order of appearance."""
        counts: dict[Index, int] = {}
        for factor in self.factors:
            for index in factor.indices:
                counts[index] = counts.get(index, 0) + 1
        for _, orbital, spin in self.operators:
            counts[orbital] = counts.get(orbital, 0) + 1
            if spin is not None:
                counts[spin] = counts.get(spin, 0) + 1
        return counts

    def free(self) -> frozenset[Index]:
        return frozenset([index for index, count in self.occurrences().items() if count == 1])

    def rename(self, names: Mapping[Index, Index]) -> Term:
        get = names.get
        factors = [_new(Factor, (tensor, tuple(map(get, indices, indices)))) for tensor, indices in self.factors]
        operators = [_new(Operator, (creates, get(p, p), s and get(s, s))) for creates, p, s in self.operators]
        return _new(Term, (tuple(factors), tuple(operators)))

    def adjoint(self) -> Term:
        return Term(
            tuple(Factor(tensor.adjoint(), indices) for tensor, indices in self.factors),
            tuple(operator.adjoint() for operator in reversed(self.operators)),
        )
