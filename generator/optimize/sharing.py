"""Fewer contractions for the same program, where several of them read one array in the same way.

Such statements form a matrix: its rows are their targets, and its columns their other operands. They need only as
many contractions as its rank. So the four spin couplings of a ring term become two, a singlet and a triplet.
"""

from __future__ import annotations

from collections.abc import Collection, Iterable, Iterator, Sequence
from fractions import Fraction
from itertools import count, permutations
from typing import NamedTuple

from sqa import Index

from .cost import CostModel
from .program import Ref, Statement

Vector = dict[Ref, Fraction]
Matrix = dict[tuple[Ref, Ref], Fraction]

_SPIN_FACTORS = [sign * Fraction(2) ** power for power in (-1, 0, 1) for sign in (1, -1)]


class _Wiring(NamedTuple):
    """The indices that only the shared array has, those that only the other operand has, and the summed ones."""

    own: tuple[Index, ...]
    other: tuple[Index, ...]
    summed: tuple[Index, ...]


def share_contractions(statements: Sequence[Statement], costs: CostModel) -> list[Statement]:
    """All writes to an array must come before its reads, and do so in the result."""
    program = _Program(statements, costs)
    for shares_larger in (True, False):
        for wiring, members in program.families(shares_larger).items():
            program.simplify(wiring, members)
    return program.in_order()


class _Program:
    def __init__(self, statements: Sequence[Statement], costs: CostModel) -> None:
        self._costs = costs
        # A statement keeps its number, and the statements that replace it take its place.
        self._places = {n: [statement] for n, statement in enumerate(statements)}
        self._helpers: list[Statement] = []
        taken = {statement.target.array for statement in statements}
        self._names = (name for n in count(len(taken)) if (name := f"tmp{n}") not in taken)

    def families(self, shares_larger: bool) -> dict[_Wiring, dict[int, Statement]]:
        """Contractions with standard indices and the shared operand first. Trial vectors are never that one."""
        families: dict[_Wiring, dict[int, Statement]] = {}
        for place, statements in self._places.items():
            if len(statements) == 1 and _is_plain(statement := statements[0]):
                operands = sorted(statement.operands, key=lambda ref: (ref.varies, -self._costs.size(ref.indices)))
                if shares_larger or not statement.target.varies:
                    ordered = tuple(operands if shares_larger else operands[::-1])
                    wiring, standard = _standardize(statement._replace(operands=ordered))
                    families.setdefault(wiring, {})[place] = standard
        return {wiring: members for wiring, members in families.items() if len(members) > 1}

    def simplify(self, wiring: _Wiring, members: dict[int, Statement]) -> None:
        groups: dict[Ref, dict[int, Statement]] = {}
        for place, statement in members.items():
            groups.setdefault(statement.operands[0], {})[place] = statement
        for first, second in permutations(list(groups), 2):
            if first in groups and second in groups and self._fold(wiring, groups[first], groups[second]):
                del groups[first], groups[second]
        for shared, group in groups.items():
            if len(group) > 1 and len(group := self._independent(group)) > 1:
                self._replace(wiring, group, {shared: _matrix(group)})

    def _fold(self, wiring: _Wiring, first: dict[int, Statement], second: dict[int, Statement]) -> bool:
        """M A + N B = (M - λN) A + N (B + λA), where that lowers the rank of M, and the sum can take B's memory."""
        (left, _), (right, _) = (next(iter(group.values())).operands for group in (first, second))
        both, matrix, other = first | second, _matrix(first), _matrix(second)
        rank = len(_factors(matrix))
        if rank < 2 or not next(iter(second.values())).target.varies:
            return False
        for factor in _SPIN_FACTORS:
            if len(_factors(lowered := _subtract(matrix, other, factor))) < rank:
                readers = sum(right.array == ref.array for each in self._statements() for ref in each.operands)
                if readers > len(second) or right.array not in self._writers() or self._independent(both) != both:
                    return False
                total = Ref(next(self._names), right.indices)
                sums = [Statement(total, factor, (left,)), Statement(total, Fraction(1), (right,))]
                return self._replace(wiring, both, {left: lowered, total: other}, sums)
        return False

    def _replace(
        self, wiring: _Wiring, group: dict[int, Statement], layers: dict[Ref, Matrix], sums: Sequence[Statement] = ()
    ) -> bool:
        """Put the factors of the matrices in the place of the statements, if that is cheaper."""
        factors = [(shared, *pair) for shared, matrix in layers.items() for pair in _factors(matrix)]
        operand_axes, result_axes = wiring.other + wiring.summed, wiring.other + wiring.own
        add_operand, add_result = (self._costs.add(axes) for axes in (operand_axes, result_axes))
        contraction = self._costs.contract(frozenset(wiring.own + wiring.summed), frozenset(operand_axes))
        cost = sum(
            contraction
            + len(targets) * add_result
            + (len(operands) * add_operand + self._costs.store(operand_axes) if len(operands) > 1 else 0)
            + (self._costs.store(result_axes) if len(targets) > 1 else 0)
            for _, targets, operands in factors
        )
        if cost >= len(group) * (contraction + add_result):
            return False
        self._helpers += sums
        self._places |= {place: [] for place in group}
        first_places = {group[place].target: place for place in sorted(group, reverse=True)}
        for shared, targets, operands in factors:
            ((operand, scale), *others) = operands.items()
            if others:
                operand, scale = Ref(next(self._names), operand_axes), Fraction(1)
                self._helpers += [Statement(operand, value, (ref,)) for ref, value in operands.items()]
            product: tuple[Ref, ...] = shared, operand
            if len(targets) > 1:
                self._helpers.append(Statement(result := Ref(next(self._names), result_axes), Fraction(1), product))
                product = (result,)
            for target, value in targets.items():
                self._places[first_places[target]].append(Statement(target, scale * value, product))
        return True

    def _independent(self, group: dict[int, Statement]) -> dict[int, Statement]:
        """The statements whose operands need none of the group's targets."""
        targets, writers = {statement.target.array for statement in group.values()}, self._writers()
        return {place: each for place, each in group.items() if targets.isdisjoint(_sources(each, writers))}

    def _statements(self) -> Iterator[Statement]:
        for statements in (*self._places.values(), self._helpers):
            yield from statements

    def _writers(self) -> dict[str, list[Statement]]:
        writers: dict[str, list[Statement]] = {}
        for statement in self._statements():
            writers.setdefault(statement.target.array, []).append(statement)
        return writers

    def in_order(self) -> list[Statement]:
        """In their places, each after what it reads."""
        pending, done = self._writers(), dict[int, Statement]()

        def emit(statements: Iterable[Statement]) -> None:
            for statement in statements:
                if id(statement) not in done:
                    for operand in statement.operands:
                        emit(pending.pop(operand.array, ()))
                    done[id(statement)] = statement

        for statements in self._places.values():
            emit(statements)
        return list(done.values())


def _is_plain(statement: Statement) -> bool:
    """A product of two arrays, with no diagonal, trace or broadcast."""
    refs = statement.refs
    if len(refs) != 3 or any(len(set(ref.indices)) < len(ref.indices) for ref in refs):
        return False
    return set(refs[0].indices) == set(refs[1].indices) ^ set(refs[2].indices)


def _standardize(statement: Statement) -> tuple[_Wiring, Statement]:
    target, coefficient, (shared, other) = statement
    roles = (
        [index for index in shared.indices if index not in other.indices],
        [index for index in other.indices if index not in shared.indices],
        [index for index in shared.indices if index in other.indices],
    )
    # Trial vectors come first in every array that has them.
    ordered = [sorted(role, key=lambda index: (not Ref("", (index,)).varies, index.space_key)) for role in roles]
    names = {old: old.space.index(f"^{m}{n:02d}") for m, role in enumerate(ordered) for n, old in enumerate(role)}
    target, *operands = (Ref(array, tuple(map(names.__getitem__, axes))) for array, axes in (target, shared, other))
    wiring = _Wiring(*(tuple(names[index] for index in role) for role in ordered))
    return wiring, Statement(target, coefficient, tuple(operands))


def _sources(statement: Statement, writers: dict[str, list[Statement]]) -> Collection[str]:
    found, queue = set(), [ref.array for ref in statement.operands]
    while queue:
        if (array := queue.pop()) not in found:
            found.add(array)
            queue += [ref.array for writer in writers.get(array, ()) for ref in writer.operands]
    return found


def _matrix(group: dict[int, Statement]) -> Matrix:
    matrix: Matrix = {}
    for target, coefficient, (_, operand) in group.values():
        matrix = _subtract(matrix, {(target, operand): coefficient}, Fraction(-1))
    return matrix


def _subtract(matrix: Matrix, other: Matrix, factor: Fraction) -> Matrix:
    return {key: value for key in matrix | other if (value := matrix.get(key, 0) - factor * other.get(key, 0))}


def _factors(matrix: Matrix) -> list[tuple[Vector, Vector]]:
    """As many pairs of a column and a row as the rank, by Gaussian elimination on the sparsest pivots."""
    pairs = []
    while matrix:
        columns: dict[Ref, Vector] = {}
        rows: dict[Ref, Vector] = {}
        for (row, column), value in matrix.items():
            columns.setdefault(column, {})[row] = rows.setdefault(row, {})[column] = value
        row, column = min(matrix, key=lambda key: len(rows[key[0]]) + len(columns[key[1]]))
        left, right = columns[column], {ref: value / matrix[row, column] for ref, value in rows[row].items()}
        pairs.append((left, right))
        matrix = _subtract(matrix, {(m, n): left[m] * right[n] for m in left for n in right}, Fraction(1))
    return pairs
