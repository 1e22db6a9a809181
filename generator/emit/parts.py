"""Cuts a long program into functions that can be read one at a time. The statements keep their order.

A temporary that outlives its part is an entry of the dictionary `shared`. No caller then holds a reference to it,
so `del` frees it at the same statement as in the uncut program.
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from itertools import pairwise
from textwrap import shorten
from typing import NamedTuple

from sqa import Density, Factor

from ..optimize.program import Ref, Statement
from . import listing

FEWEST, MOST = 25, 80
"""The statements in a part. Each takes at most three lines."""


class Part(NamedTuple):
    name: str
    summary: str
    parameters: dict[str, str]
    steps: list[listing.Step]
    returned: list[str]


def in_parts(
    new_name: Callable[[str], str],
    program: Sequence[Statement],
    goals: Mapping[str, Ref],
    existing: set[str],
    kept: set[str],
    arguments: Mapping[str, Factor],
) -> list[Part]:
    """`goals` has the tensor of the result that each array is made for. Those `kept` go back to the caller."""
    pieces = [slice(*ends) for ends in pairwise([0, *_cuts(program, goals, existing | kept)])]
    users = Counter(array for piece in pieces for array in _arrays(program[piece]))
    shared = {each.target.array for each in program if users[each.target.array] > 1} - existing - kept
    names = {array: f'shared["{array}"]' for array in shared}
    steps = listing.steps([statement.renamed(names) for statement in program], existing, kept)
    parts = []
    for piece in pieces:
        own, arrays = steps[piece], _arrays(program[piece])
        made = {step.target for step in own if step.creates or step.zeros is not None}
        parameters = {"shared": "dict[str, Array]"} if arrays & shared else {}
        parameters |= dict.fromkeys(sorted(arrays - shared - made), "Array")
        parameters |= dict.fromkeys(sorted(listing.size_name(i.space) for step in own for i in step.zeros or ()), "int")
        name, summary = _describe(program[piece], goals, arguments)
        parts.append(Part(new_name(name), summary, parameters, own, sorted({step.target for step in own} & kept)))
    return parts


def _cuts(program: Sequence[Statement], goals: Mapping[str, Ref], finished: Collection[str]) -> Iterator[int]:
    """Where another tensor of the result starts, or else after a whole term; and there, where few arrays are live."""
    last_use = {operand.array: n for n, statement in enumerate(program) for operand in statement.operands}

    def badness(cut: int) -> tuple[bool, bool, int, int]:
        before, after = program[cut - 1].target.array, program[cut].target.array
        live = {target.array for target, _, _ in program[:cut] if last_use.get(target.array, 0) >= cut}
        return goals[before] == goals[after], before not in finished, len(live), -cut

    cut = 0
    while len(program) - cut > MOST:
        yield (cut := min(range(cut + FEWEST, min(cut + MOST, len(program) - FEWEST) + 1), key=badness))
    yield len(program)


def _describe(part: Sequence[Statement], goals: Mapping[str, Ref], arguments: Mapping[str, Factor]) -> tuple[str, str]:
    """A name and a line: what the statements are for, and the arguments that they read, the most used first."""
    targets = list(dict.fromkeys(goals[statement.target.array] for statement in part))
    read = Counter(ref.array for statement in part for ref in statement.operands if ref.array in arguments)
    densities = [name for name in sorted(read) if isinstance(arguments[name].tensor, Density)]
    tensors = [name for name, _ in read.most_common() if name not in densities]
    role = "terms" if any(statement.target.array == targets[0].array for statement in part) else "factors"
    name = "_".join([role, "of", targets[0].array, *(["with", tensors[0]] if tensors else [])])
    highest = max(densities, key=lambda name: len(arguments[name].indices), default="")
    line = f"{role.title()} of {', '.join(map(listing.subscripted, targets))}" + f" up to {highest}" * bool(highest)
    return name, shorten(line + f", with {', '.join(tensors)}" * bool(tensors), 110, placeholder=" ...")


def _arrays(statements: Sequence[Statement]) -> set[str]:
    return {ref.array for statement in statements for ref in statement.refs}
