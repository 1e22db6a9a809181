"""Show that the verifier has teeth: change one term of the generated code at a time, and see its row fail."""

from __future__ import annotations

import argparse
import ast
import copy
import inspect
import random
import re
import sys
import time
from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cache
from itertools import combinations
from types import CodeType

from mradc_generated.support import LinearMap
from mradc_runtime.active.states import States
from verification import kernel_rows
from verification.classes import AVERAGED, CHARGES
from verification.derivatives import basis
from verification.determinants import Array
from verification.rows import ROUNDING, Kernel, Row, deviation, generated_kernels, name_of, regex
from verification.runtime_states import as_vectors, ion_matrix
from verification.system import System, needs_ion

WITNESS = System(na=5, nk=3, nl=4, nv=8, electrons=6, twice_spin=2, seed=7)
"""Tells whether a mutant alters a value. It is larger than the verifier's systems, and no two spaces have one size."""

_FACTORS = (-1, 2, 0.5, 1.01)
_ARITHMETIC = ("contract", "apply", "density", "copy", "view")

Statement = ast.Assign | ast.AugAssign | ast.Return


@dataclass(frozen=True)
class Mutant:
    """`code` is for `function`, which is the kernel or one of its parts."""

    kernel: Kernel
    function: Kernel
    code: CodeType
    description: str

    @contextmanager
    def installed(self) -> Iterator[None]:
        """In memory, for every table that holds the kernel."""
        original, self.function.__code__ = self.function.__code__, self.code
        try:
            yield
        finally:
            self.function.__code__ = original


@cache
def _tree(kernel: Kernel) -> ast.Module:
    lines, first = inspect.getsourcelines(kernel)
    return ast.increment_lineno(ast.parse("".join(lines)), first - 1)


def _calls(node: ast.AST) -> list[ast.Call]:
    calls = (each for each in ast.walk(node) if isinstance(each, ast.Call))
    return [call for call in calls if ast.unparse(call.func).rpartition(".")[2] in _ARITHMETIC]


@cache
def _terms(function: Kernel) -> list[tuple[Kernel, Statement]]:
    """The statements that add a term or start a sum, each with the kernel or the part that holds it."""
    terms = []
    for node in ast.walk(_tree(function)):
        match node:
            case ast.Expr(ast.Call(ast.Name(name))) | ast.Assign(_, ast.Call(ast.Name(name))) if name.startswith("_"):
                terms += _terms(function.__globals__[name])
            case ast.AugAssign():
                terms.append((function, node))
            case ast.Assign() | ast.Return() if _calls(node) or isinstance(node.value, ast.BinOp | ast.UnaryOp):
                terms.append((function, node))
    return terms


def _swaps(statement: Statement) -> list[tuple[ast.Constant, str]]:
    """Each way to exchange two orbital indices of one tensor in the subscripts of a statement."""
    swaps = []
    for argument in (each for call in _calls(statement) for each in call.args):
        if isinstance(argument, ast.Constant) and isinstance(text := argument.value, str) and "->" in text:
            for word in re.finditer("[a-zA-Z]+", text):
                for m, n in combinations(range(*word.span()), 2):
                    if text[m] != text[n]:
                        swaps.append((argument, text[:m] + text[n] + text[m + 1 : n] + text[m] + text[n + 1 :]))
    return swaps


def mutate(kernel: Kernel, generator: random.Random, *, swap: bool) -> Mutant | None:
    """A random term with two indices swapped or with another coefficient, if the kernel has one that allows it."""
    terms = [(function, term) for function, term in _terms(kernel) if not swap or _swaps(term)]
    if not terms:
        return None
    function, term = generator.choice(terms)
    tree, term = copy.deepcopy((_tree(function), term))
    if swap:
        subscripts, swapped = generator.choice(_swaps(term))
        change, subscripts.value = f"{subscripts.value!s} to {swapped}", swapped
    else:
        assert term.value
        factor = generator.choice(_FACTORS)
        change, term.value = f"times {factor}", ast.BinOp(term.value, ast.Mult(), ast.Constant(factor))
    module = compile(ast.fix_missing_locations(tree), kernel.__code__.co_filename, "exec")
    (code,) = (each for each in module.co_consts if isinstance(each, CodeType) and each.co_name == function.__name__)
    return Mutant(kernel, function, code, f"line {term.lineno}: {change}")


def _outputs(kernel: Kernel) -> Iterator[Array]:
    """All that a kernel gives on WITNESS. No reference takes part."""
    package = name_of(kernel).partition(".")[0]
    if package == "densities":
        for charge in kernel_rows.recipe_charges(kernel.__name__, WITNESS):
            for ion in kernel_rows.runtime_ions(WITNESS, charge) if needs_ion(kernel.__name__) else [None]:
                value = kernel_rows.runtime_value(kernel.__name__, WITNESS, charge, ion)
                yield as_vectors(value) if isinstance(value, States) else value
        return
    value = WITNESS.call(kernel, CHARGES.get(package, 0))
    if isinstance(value, LinearMap):
        # A gradient counts only as it is used, summed with densities, whose symmetry hides many of its elements.
        block, spaces = sys.modules[kernel.__module__].BLOCK, basis(WITNESS, AVERAGED.get(package, package))
        value = kernel_rows.as_map(kernel, block, spaces) if block.bra == "densities" else value
        yield (image := value.apply(WITNESS.random("right", 2, *spaces.shape(kernel_rows.sides(block)[1]))))
        yield value.apply_transposed(WITNESS.random("left", *image.shape))
    elif callable(value):
        yield from (ion_matrix(value, kernel_rows.runtime_ions(WITNESS, charge)) for charge in (1, -1))
    else:
        yield value


@cache
def _original_outputs(kernel: Kernel) -> list[Array]:
    return list(_outputs(kernel))


def alters_a_value(mutant: Mutant) -> bool | None:
    """None if it does not even run, as when the indices of two spaces are swapped: that would be too easy to catch."""
    original = _original_outputs(mutant.kernel)
    with mutant.installed():
        try:
            return any(not deviation(*pair) <= ROUNDING for pair in zip(_outputs(mutant.kernel), original, strict=True))
        except (ValueError, IndexError):
            return None


def sample(kernels: Sequence[Kernel], count: int, seed: int) -> Iterator[tuple[Mutant, bool]]:
    """Mutants, and whether each alters a value. The kernels take turns, and about half the mutants are swaps."""
    generator, found = random.Random(seed), 0
    kernels = [kernel for kernel in kernels if _terms(kernel)]
    while kernels and found < count:
        for kernel in generator.sample(kernels, min(len(kernels), count - found)):
            # Where a few tries find no swap within one space, a coefficient changes.
            for swap in [*[True] * generator.choice((0, 10)), False]:
                mutant = mutate(kernel, generator, swap=swap)
                if mutant and (altered := alters_a_value(mutant)) is not None:
                    yield mutant, altered
                    break
            else:
                raise RuntimeError(f"{name_of(kernel)} does not run with another coefficient")
            found += 1


def report(kernels: Sequence[Kernel], rows: Sequence[Row], count: int, seed: int) -> int:
    """Prints what becomes of each mutant, and returns the exit status."""
    by_name, start = {row.name: row for row in rows}, time.process_time()
    sound: set[str] = set()
    verdicts: Counter[str] = Counter()
    for mutant, altered in sample(kernels, count, seed):
        row = by_name.get(name := name_of(mutant.kernel))
        # This also fills the caches of the reference before a mutant can reach them.
        if row is None or not (name in sound or row.outcome()[0] <= row.tolerance):
            print(f"{name} fails without any mutation: run 'make verify' first")
            return 1
        sound.add(name)
        with mutant.installed():
            error, _ = row.outcome()
        if error <= row.tolerance:
            verdict = "MISSED" if altered else "alters no value"
        else:
            verdict = "caught" if altered else "WITNESS IS BLIND"
        verdicts[verdict] += 1
        print(f"{name:36}{mutant.description:62}{error:9.1e}  {verdict}", flush=True)
    counts = ", ".join(f"{verdict}: {n}" for verdict, n in ({"caught": 0, "MISSED": 0} | verdicts).items())
    print(f"\n{verdicts.total()} mutants of {len(sound)} kernels; {counts}; {time.process_time() - start:.0f} s of CPU")
    return not verdicts["caught"] or bool(verdicts["MISSED"] + verdicts["WITNESS IS BLIND"])


def main(arguments: Sequence[str] | None = None) -> int:
    parser = argparse.ArgumentParser(prog="python -m verification.mutate", description=__doc__)
    parser.add_argument(
        "pattern", nargs="?", default="", type=regex, help='mutate the kernels that match, such as "^ea"'
    )
    parser.add_argument("--count", type=int, default=600, help="how many mutants (default: %(default)s)")
    parser.add_argument("--seed", type=int, default=0)
    options = parser.parse_args(arguments)
    kernels = [kernel for name, kernel in generated_kernels().items() if options.pattern.search(name)]
    if not kernels or options.count < 1:
        parser.error("there is nothing to mutate: give a pattern that matches a kernel, and a positive count")
    # Only the determinant reference may catch a mutant: the plain terms would catch each one trivially.
    return report(kernels, list(kernel_rows.rows()), options.count, options.seed)


if __name__ == "__main__":
    sys.exit(main())
