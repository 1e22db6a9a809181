"""The kernels of each block: which matrix element it is, and how its tensors are packed."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from fractions import Fraction
from itertools import product
from typing import TypeVar

from sqa import (
    Density,
    Expression,
    Factor,
    Index,
    Kind,
    Tensor,
    Term,
    commutator,
    normal_order,
    to_densities,
    trace_closed_spaces,
)
from sqa.tensors import DELTA

from .. import theory
from ..optimize.program import Diagonal, Ref
from ..passes.kernels import Axes, Kernel, Packing
from ..passes.matrix_elements import ION_OPERATOR, I, active_operator, between, in_densities, liouvillian, metric
from ..passes.rank_reduction import exceeds_limit, reduce_rank, require_limit
from ..spaces import ACTIVE, CORE, TRIAL
from .definitions import Manifold
from .operator_class import OperatorClass

T = TypeVar("T")

R = TRIAL.index("R")
SIGMA_BUILDS = 30
"""How often an eigensolver is expected to apply M."""

CASCI_STATES = OperatorClass((I,), (ION_OPERATOR,))


def class_matrices(members: OperatorClass) -> Iterator[Kernel]:
    """The matrices over the active indices of a class, from which its orthonormal basis is made."""
    ket = members.primed()
    strings = replace(members, projected=False)
    yield _local("metric", "G[μ,ν]: the scalar products of the operators as spin-orbital strings", strings, metric)
    if members.dressed:
        dressed = dict(zip(ket.components, ket.dressed, strict=True))
        summary = "G[μ,ν] with ν in the form in which small overlaps are cut; G⁻¹ times it gives that form"
        yield _local("dressing", summary, strings, lambda left, right: metric(left, dressed[right]))
    yield _local("overlap", "S[μ,ν] = <0|τμ† τν|0>", members, between)
    summary = "K[μ,ν] = <0|τμ† [H0, τν]|0>, without the orbital energies of the labels"
    yield _local("koopmans", summary, members, lambda left, right: liouvillian(left, theory.H_ACTIVE, right))


def orbital_energy_signs(members: OperatorClass) -> tuple[int, ...]:
    """The sign with which the orbital energy of each label enters [H0, operator]."""
    operator = normal_order(members.components[0])
    target = commutator(theory.H0 - theory.H_ACTIVE, operator)
    shifts = [
        theory.fock(label, other) * operator.rename({label: other})
        for label in members.labels
        for other in label.space.indices("summed")
    ]
    for signs in product((1, -1), repeat=len(shifts)):
        if target == sum(sign * shift for sign, shift in zip(signs, shifts, strict=True)):
            return signs
    raise ValueError(f"outside the active space, H0 must act on class {members.name} as a sum of orbital energies")


def right_hand_sides(members: OperatorClass, order: int) -> Iterator[Kernel]:
    result = _vector("b", (), members)
    if order == 1:
        elements = [in_densities(between(component, theory.V), {}) for component in members.components]
        yield _at_order(_array("rhs", "b[μ] = <0|τμ† V|0>", elements, result), 1)
        return
    if order != 2:
        raise ValueError(
            f"only the right-hand sides of the orders 1 and 2 have kernels, not of {order}: derive it as "
            f"MatrixElement(operator, theory.series((H0, V), {order - 1}, exact_t2=True), 1, {order})"
        )
    summary = "b[μ] = <0|τμ† ½[V + H̃1, A1]|0>"
    plain, products = zip(*map(_second_order_source, members.components), strict=True)
    part = ", without the terms of rhs2_chains" if any(products) else ""
    yield _at_order(_array("rhs", summary + part, [in_densities(element, {}) for element in plain], result), 2)
    chains = _array("rhs2_chains", summary + ": the terms of high rank, through intermediate states", products, result)
    yield replace(chains, kind="chain", order=2)


def _second_order_source(bra: Expression) -> tuple[Expression, Expression]:
    """<0| bra† source |0> in two parts: terms that densities can hold, and products for `chains`."""

    def excitations(term: Term) -> tuple[tuple[str, str], ...]:
        # Normal ordering mixes only the terms that come from the same two blocks of V and A.
        outer = (f for f in term.factors if f.tensor != theory.fock and f.tensor != DELTA and set(f.block) != {"a"})
        return tuple(sorted((factor.tensor.name, factor.block) for factor in outer))

    element = between(bra, theory.amplitude_source())
    too_high = {excitations(term) for term, _ in reduce_rank(element).select(exceeds_limit)}
    if not too_high:
        return element, Expression()
    source = theory.unordered_amplitude_source().select(lambda term: excitations(term) in too_high)
    products = trace_closed_spaces(bra.adjoint() * source, ordered=False)
    return element - trace_closed_spaces(products), products


def hamiltonian_block(bra: OperatorClass, ket: OperatorClass, order: int, exact_t2: bool, *, explicit: bool) -> Kernel:
    """M between two classes: as a matrix if `explicit`, else as a sigma build."""
    ket = ket.primed()
    _require_commutator_form(bra, ket, order)
    hamiltonian = theory.transformed_hamiltonian(order, exact_t2, bra=bra.components, ket=ket.components)
    elements = _elements(bra, ket, lambda left, right: liouvillian(left, hamiltonian, right))
    summary = f"M[μ,ν] = <0|hμ† [H̃{order}, hν]|0>"
    if explicit:
        kernel = _array("m", summary, _only(elements, bra), _vector("m", bra.label_axes, ket))
    else:
        kernel = _linear_map("m", summary, elements, _vector("sigma", (R,), bra), _vector("r", (R,), ket), SIGMA_BUILDS)
    return _at_order(kernel, order, exact_t2)


def hamiltonian_diagonal(members: OperatorClass, order: int) -> Kernel:
    _require_commutator_form(members, members, order)
    hamiltonian = theory.transformed_hamiltonian(order, bra=members.components, ket=members.components)
    summary = f"The elements of m{order} between operators with the same labels, taken as distinct"
    return _local(
        f"m{order}_diagonal", summary, members, lambda bra, ket: liouvillian(bra, hamiltonian, ket), labelled=True
    )


def casci_block(order: int) -> Kernel:
    """M between CASCI states, as an operator X on the active space: applying it is linear in their number."""
    operator = reduce_rank(active_operator(theory.transformed_hamiltonian(order, bra=1, ket=1)), hermitian=True)
    require_limit(operator)
    coefficients: dict[Density, list[tuple[Term, Fraction]]] = {}
    for term, value in to_densities(operator):
        (string,) = (factor for factor in term.factors if isinstance(factor.tensor, Density))
        assert isinstance(string.tensor, Density)
        rest = Term(tuple(factor for factor in term.factors if factor is not string))
        names = dict(zip(string.indices, _active_axes(len(string.indices)), strict=True))
        coefficients.setdefault(string.tensor, []).append((rest.rename(names), value))

    equations, strings, mean = [], {}, Expression()
    for density in sorted(coefficients):
        name = "op" + density.name.removeprefix("tdm_ref").removeprefix("dm")
        axes = _active_axes(density.rank)
        equations.append((Ref(name, axes), Expression.collect(coefficients[density])))
        strings[name] = density
        mean += Tensor(name + ":whole", density.rank)(*axes) * density(*axes)
    summary = f"M[I,J] = <I|H̃{order}|J> - δ[I,J] <0|H̃{order}|0>, which is the symmetric part of <I|X|J>"
    return _at_order(Kernel("m", summary, "operator", [*equations, (Ref("op0", ()), -mean)], strings=strings), order)


def moments(manifold: Manifold, members: OperatorClass, order: int, exact_t2: bool, *, explicit: bool) -> Kernel:
    """T of one class: as a matrix if `explicit`, else as the map from a vector to its spectroscopic amplitudes."""
    orbitals = tuple((space.index("p"),) for space in manifold.probe_spaces)
    elements = []
    for (axis,) in orbitals:
        orbital = CORE.index("p") if axis.space.kind is Kind.OCCUPIED else axis
        probe = theory.transformed_probe(manifold.probe(orbital), order, exact_t2, bra=members.components, ket=1)
        narrowing = members.narrowing | {orbital: axis}
        elements.append([in_densities(between(component, probe), narrowing) for component in members.bras])
    summary = f"T[ν,p] = <0|hν† ã{order}[p]{'' if manifold.charge > 0 else '†'}|0>"
    if explicit:
        kernel = _array(
            "t", summary, [_only(row, members) for row in elements], Packing("t", members.label_axes, orbitals)
        )
    else:
        kernel = _linear_map("t", summary, elements, Packing("x", (R,), orbitals), _vector("r", (R,), members), 1)
    return _at_order(kernel, order, exact_t2)


def _require_commutator_form(bra: OperatorClass, ket: OperatorClass, order: int) -> None:
    """M is <μ|H̃|ν> - S <H̃>. The commutator has <0|hμ† hν H̃|0> in the place of the last term."""
    left, right = (sorted(label.space.key for label in each.labels if label.space.is_closed) for each in (bra, ket))
    if order and len(left) > len(right):
        raise ValueError(
            f"<0|h† [H̃, h]|0> is M only if the bra has no more core and virtual labels than the ket: "
            f"derive the block of {ket.name} with {bra.name}, and transpose it"
        )
    if order > 1 and left == right and any(bra.ranks + ket.ranks):
        raise ValueError(
            f"from the second order on, the reference is no eigenstate of the active part of H̃, so <0|h† [H̃, h]|0> "
            f"is not M between {bra.name} and {ket.name}: derive <μ|H̃|ν> and <H̃> with sqa.MatrixElement"
        )


def _only(rows: Sequence[T], bra: OperatorClass) -> T:
    """The rows of an explicit matrix run over the labels of the bra alone."""
    if len(rows) > 1 or bra.ranks != (0,):
        raise ValueError(f"class {bra.name} has several components or active indices, so it cannot be an explicit bra")
    return rows[0]


def _at_order(kernel: Kernel, order: int, exact_t2: bool = False) -> Kernel:
    suffix, part = ("_exact_t2", ": the terms with second-order amplitudes other than t2_cv") if exact_t2 else ("", "")
    return replace(
        kernel, name=f"{kernel.name}{order}{suffix}", summary=kernel.summary + part, order=order, exact_t2=exact_t2
    )


def _array(name: str, summary: str, elements: Sequence[Expression], result: Packing) -> Kernel:
    return Kernel(name, summary, "array", list(zip(result.views(), elements, strict=True)), result)


def _active_axes(rank: int) -> Axes:
    return tuple(ACTIVE.index(letter) for letter in ACTIVE.letters[:rank])


def _vector(array: str, lead: Axes, members: OperatorClass) -> Packing:
    return Packing(array, lead + members.label_axes, tuple(map(members.active, members.components)))


def _elements(
    bra: OperatorClass, ket: OperatorClass, element: Callable[[Expression, Expression], Expression]
) -> list[list[Expression]]:
    narrowing = bra.narrowing | ket.narrowing
    return [[in_densities(element(left, right), narrowing) for right in ket.components] for left in bra.bras]


def _linear_map(
    name: str, summary: str, elements: Sequence[Sequence[Expression]], result: Packing, trial: Packing, repeats: int
) -> Kernel:
    vectors = [Tensor(view.array, len(view.indices))(*view.indices) for view in trial.views()]
    products = [sum((m * r for m, r in zip(row, vectors, strict=True)), Expression()) for row in elements]
    return Kernel(name, summary, "map", list(zip(result.views(), products, strict=True)), result, trial, repeats)


def _local(
    name: str,
    summary: str,
    members: OperatorClass,
    element: Callable[[Expression, Expression], Expression],
    *,
    labelled: bool = False,
) -> Kernel:
    """One matrix for each permutation that takes the labels of the bra to those of the ket."""
    ket = members.primed()
    orders = members.label_permutations
    elements = [each for row in _elements(members, ket, element) for each in row]
    layers = [
        _at_labels(each, {label: members.label_axes[n] for label, n in zip(ket.label_axes, order, strict=True)})
        for order in orders
        for each in elements
    ]
    rows, columns = (tuple(map(side.active, side.components)) for side in (members, ket))
    labels = members.label_axes
    exchanges = tuple(tuple((labels[m], labels[n]) for m, n in enumerate(order) if m < n) for order in orders)
    result = Packing("m", labels if labelled else (), rows, columns, exchanges)
    return _array(name, summary, layers, result)


def _at_labels(element: Expression, same: dict[Index, Index]) -> Expression:
    """Set the ket's labels to the bra's, which differ from each other. Nothing is summed over them."""

    def terms() -> Iterator[tuple[Term, Fraction]]:
        for term, value in element:
            factors = term.rename(same).factors
            deltas = [f for f in factors if f.tensor == DELTA and f.indices[0] in same.values()]
            if all(p == q for _, (p, q) in deltas):
                yield Term(tuple(_diagonal(f, set(same.values())) for f in factors if f not in deltas)), value

    return Expression.collect(terms())


def _diagonal(factor: Factor, labels: set[Index]) -> Factor:
    """A tensor with repeated labels as a smaller tensor: (ii|xy) becomes eri_ccaa_0012[i,x,y]."""
    if labels.isdisjoint(factor.indices):
        return factor
    options = []
    for order, _ in factor.tensor.group:
        variant = Factor(factor.tensor, tuple(factor.indices[slot] for slot in order))
        axes = tuple(dict.fromkeys(variant.indices))
        spaces = tuple(index.space_key for index in variant.indices)
        options.append((spaces, tuple(map(axes.index, variant.indices)), axes, variant.block))
    _, slots, axes, block = min(options)
    tensor = Diagonal(f"{factor.tensor.name}:{block}_{''.join(map(str, slots))}", len(axes))
    tensor.whole, tensor.slots = factor.tensor, slots
    return Factor(tensor, axes)
