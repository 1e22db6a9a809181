"""Each generated kernel against the determinant reference. What a kernel claims to be is read from its table."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import partial
from importlib import import_module
from itertools import combinations_with_replacement
from math import prod
from typing import Any

import numpy as np

from mradc_generated import amplitudes
from mradc_generated.densities import RECIPES
from mradc_generated.support import Block, LinearMap, Manifold, OperatorClass
from mradc_runtime.active.states import States
from verification import active, classes
from verification.classes import AVERAGED, CHARGES, CLASSES, WITH_CASCI_STATES
from verification.derivatives import Basis, basis
from verification.determinants import Array
from verification.rows import ROUNDING, Kernel, Row, deviation, name_of
from verification.runtime_states import as_ions, as_vectors, ion_matrix
from verification.system import SYSTEMS, System, needs_charge, needs_ion, parameters

SECTION = "determinants"
_FINITE_DIFFERENCES = 1e-7
_THROUGH_SECOND_ORDER = ((0, False), (1, False), (2, False), (2, True))

Check = Callable[[Basis], Iterator[float]]
"""The errors on one system."""


def manifolds() -> dict[str, Manifold]:
    return {name: import_module("mradc_generated." + name).MANIFOLD for name, charge in CHARGES.items() if charge}


def rows(systems: Mapping[str, Sequence[System]] = SYSTEMS) -> Iterator[Row]:
    # Ionization and attachment share kernels, which still get one row each.
    checks: dict[tuple[str, float], list[tuple[str, Check]]] = defaultdict(list)
    for package in CLASSES:
        for name, tolerance, check in _amplitude_checks() if package == "amplitudes" else _manifold_checks(package):
            checks[name, tolerance].append((package, check))

    def errors(parts: list[tuple[str, Check]]) -> Iterator[float]:
        return (e for package, check in parts for system in systems[package] for e in check(basis(system, package)))

    for name, recipe in RECIPES.items():
        yield Row(SECTION, name_of(recipe), ROUNDING, partial(_recipe, name, systems["densities"]))
    for (name, tolerance), parts in checks.items():
        yield Row(SECTION, name, tolerance, partial(errors, parts))


def _amplitude_checks() -> Iterator[tuple[str, float, Check]]:
    tables = (*amplitudes.CLASSES, amplitudes.SECOND_ORDER_SINGLES)
    yield "amplitudes (tables)", 0.0, partial(_class_table, [members for members, _ in tables])
    for members, block in tables:
        yield from _class_checks(members)
        for order in (1, 2) if members.name != "singles" else (2,):
            # The theory defines only the sum of the kernels of one order.
            kernels = [part.kernel for part in block.contributions if part.order == order]
            for name in [name_of(kernel) for kernel in kernels] or [f"amplitudes [{members.name}] rhs{order} = 0"]:
                yield name, _FINITE_DIFFERENCES if order == 2 else ROUNDING, partial(_source, block.bra, order, kernels)


def _manifold_checks(package: str) -> Iterator[tuple[str, float, Check]]:
    manifold = manifolds()[package]
    yield f"{package} (tables)", 0.0, partial(_manifold_table, package, manifold)
    tables = {members.name: members for members in (manifold.primary, *manifold.satellites)}
    for members in tables.values():
        yield from _class_checks(members)
    for block in manifold.hamiltonian + manifold.moments + manifold.gradients:
        if package in AVERAGED and "ion" in sides(block):
            continue
        is_h0 = {*sides(block)} <= {"ion", manifold.primary.name}
        needed = _THROUGH_SECOND_ORDER if is_h0 or block.ket == "p" else ((1, False),)
        for order, exact_t2 in dict.fromkeys((*needed, *(part[:2] for part in block.contributions))):
            kernels = [part.kernel for part in block.contributions if part[:2] == (order, exact_t2)]
            matrix = f"T[{block.bra}]" if block.ket == "p" else f"M[{block.bra},{block.ket}]"
            for name in [name_of(kernel) for kernel in kernels] or [f"{package} {matrix}: absent orders = 0"]:
                yield name, _FINITE_DIFFERENCES, partial(_block, block, order, exact_t2, kernels)
        if block.diagonal:
            yield name_of(block.diagonal), ROUNDING, partial(_diagonal, block, tables[block.bra])


def _class_checks(members: OperatorClass) -> Iterator[tuple[str, float, Check]]:
    checks = (members.metric, _metric), (members.dressing, _dressing), (members.overlap, _overlap)
    for kernel, check in (*checks, (members.koopmans, _koopmans)):
        if kernel:
            yield name_of(kernel), ROUNDING, partial(check, members)


def _class_table(tables: Sequence[OperatorClass], reference: Basis) -> Iterator[float]:
    """No class is missing, and each says rightly what the runtime must do with it. An error is a mismatch."""
    listed = {members.name: (members.labels, bool(members.dressing)) for members in tables}
    yield listed != {name: (members.spaces, members.semi_internal) for name, members in reference.classes.items()}
    if not reference.charge:
        yield any(members.blocks != reference.classes[members.name].tensors for members in tables)


def _manifold_table(package: str, manifold: Manifold, reference: Basis) -> Iterator[float]:
    yield from _class_table((manifold.primary, *manifold.satellites), reference)
    names = sorted([*reference.classes, *["ion"] * (package in WITH_CASCI_STATES)])
    pairs = sorted(tuple(sorted((block.bra, block.ket))) for block in manifold.hamiltonian)
    yield pairs != list(combinations_with_replacement(names, 2))
    yield sorted(block.bra for block in manifold.moments) != names
    couplings = [block.ket for block in manifold.hamiltonian if block.bra == "ion" != block.ket]
    yield [block.ket for block in manifold.gradients] != couplings
    yield (manifold.charge, manifold.primary.name) != (reference.charge, next(iter(reference.classes)))
    yield manifold.orbital_spaces.replace("kl", "c") != "cav"
    if package in AVERAGED:
        yield _of_casci_states(manifold) != _of_casci_states(manifolds()[AVERAGED[package]])


def _of_casci_states(manifold: Manifold) -> list[Block]:
    """These states have their spin, so their blocks need no projector."""
    return [block for block in manifold.hamiltonian + manifold.moments + manifold.gradients if "ion" in sides(block)]


def _times(kernel: Kernel | None, members: OperatorClass, reference: Basis, vector: Array) -> Array:
    """The whole matrix of a class, which its kernel gives as one layer for each exchange of labels, times a vector."""
    assert kernel
    layers = zip(members.permutations, reference.system.call(kernel, reference.charge), strict=True)
    return np.sum([vector.transpose(*order, len(order)) @ layer.T for order, layer in layers], axis=0)


def _metric(members: OperatorClass, reference: Basis) -> Iterator[float]:
    operators, trial = reference.operators(members.name), reference.trial(members.name)
    expected = classes.scalar_products(operators, classes.combination(operators, trial))
    yield deviation(_times(members.metric, members, reference, trial).ravel(), expected)


def _dressing(members: OperatorClass, reference: Basis) -> Iterator[float]:
    operators, trial, system = reference.operators(members.name), reference.trial(members.name), reference.system
    if reference.charge:
        # The first component with x = y, summed, is a_p N: subtract it, over n, as often as the state holds a_p|0>.
        projected = trial.copy()
        overlap = reference.overlap(next(iter(reference.classes)), members.name)
        projected[:, : system.na**2] -= overlap * np.eye(system.na).ravel() / system.electrons
        dressed = classes.combination(operators, projected)
    else:
        dressed = classes.generalized_normal_order(classes.combination(operators, trial), system.argument("dm1"))
    expected = classes.scalar_products(operators, dressed)
    yield deviation(_times(members.dressing, members, reference, trial).ravel(), expected)


def _overlap(members: OperatorClass, reference: Basis) -> Iterator[float]:
    value = _times(members.overlap, members, reference, reference.trial(members.name))
    yield deviation(value, reference.overlap(members.name, members.name))


def _koopmans(members: OperatorClass, reference: Basis) -> Iterator[float]:
    """K + S Δε is the zeroth order of M. S is taken from the reference, so that a wrong S fails only its own row."""
    trial, expected = reference.trial(members.name), reference.zeroth_order(members.name)
    overlap = reference.overlap(members.name, members.name)
    for axis, (sign, space) in enumerate(zip(members.energy_signs, members.labels, strict=True)):
        # An edge orbital may pass into the rest of the core, which leaves the class; the projection drops that.
        fock = reference.system.argument(f"f_{space}{space}")
        expected = expected - sign * np.moveaxis(np.tensordot(fock, overlap, (1, axis)), 0, axis)
    yield deviation(_times(members.koopmans, members, reference, trial), expected)


def _source(name: str, order: int, kernels: Sequence[Kernel], reference: Basis) -> Iterator[float]:
    value = sum(map(reference.system.call, kernels), np.zeros(reference.shape(name)))
    yield deviation(value, reference.source(name, order))


def sides(block: Block) -> tuple[str, str]:
    """The classes to which and from which a block maps. T maps a class to the orbitals, and a gradient stands for M."""
    if block.ket == "p":
        return "p", block.bra
    return "ion" if block.bra == "densities" else block.bra, block.ket


def as_map(kernel: Kernel, block: Block, reference: Basis) -> LinearMap:
    """What a kernel of M or T returns, in any of its forms, as a linear map."""
    system, (rows, columns) = reference.system, map(reference.shape, sides(block))
    value = system.call(kernel, reference.charge)
    if block.bra == "densities":
        densities = _coupled_densities(kernel, block, reference)
        return LinearMap(
            lambda vectors: (value.apply(vectors) @ densities.T)[..., None],
            lambda vectors: value.apply_transposed(vectors[..., 0] @ densities),
        )
    if isinstance(value, LinearMap):
        return value
    if callable(value):
        value = ion_matrix(value, runtime_ions(system, reference.charge))[..., None]
    expected = reference.shape(block.bra)[:-1] + reference.shape(block.ket)
    if value.shape != expected:
        raise ValueError(f"the shape is {value.shape} instead of {expected}")
    matrix = value.T if block.ket == "p" else value.reshape(prod(rows), prod(columns))
    return LinearMap(
        lambda vectors: (vectors.reshape(len(vectors), -1) @ matrix.T).reshape(-1, *rows),
        lambda vectors: (vectors.reshape(len(vectors), -1) @ matrix).reshape(-1, *columns),
    )


def _coupled_densities(kernel: Kernel, block: Block, reference: Basis) -> Array:
    """[I, element] for the transition densities whose coefficients a gradient gives: those of the same order of M."""
    (claim,) = (part[:2] for part in block.contributions if part.kernel is kernel)
    hamiltonian = manifolds()[name_of(kernel).partition(".")[0]].hamiltonian
    (coupling,) = (each for each in hamiltonian if sides(each) == sides(block))
    (explicit,) = (part.kernel for part in coupling.contributions if part[:2] == claim)
    densities = [
        reference.system.explicit(name, reference.charge) for name in sorted(filter(needs_ion, parameters(explicit)))
    ]
    return np.hstack([density.reshape(len(density), -1) for density in densities])


def _block(block: Block, order: int, exact_t2: bool, kernels: Sequence[Kernel], reference: Basis) -> Iterator[float]:
    """Both directions of one order of M or T. A stack of two vectors shows that they stay apart."""
    element = reference.moments if block.ket == "p" else reference.hamiltonian
    maps, (rows, columns) = [as_map(kernel, block, reference) for kernel in kernels], sides(block)
    for direction, (bra, ket) in enumerate([(rows, columns), (columns, rows)]):
        expected = element(bra, ket, order, "singles")
        if exact_t2:
            expected = element(bra, ket, order, "all") - expected
        stack, expected = (np.multiply.outer([1.0, -0.5], each) for each in (reference.trial(ket), expected))
        yield deviation(sum((each[direction](stack) for each in maps), np.zeros_like(expected)), expected)


def _diagonal(block: Block, members: OperatorClass, reference: Basis) -> Iterator[float]:
    """Against m1, which has its own row. Each orbital gets a twin, so that equal labels can be taken as distinct."""
    assert block.diagonal
    system = reference.system
    twinned = {space: orbitals * (1 if space == "a" else 2) for space, orbitals in system.spaces.items()}
    twinned["c"] = twinned["k"] + twinned["l"] if "k" in members.labels else twinned["c"]
    shape = reference.classes[members.name].shape(twinned)
    ((_, _, kernel),) = block.contributions
    units = np.eye(prod(shape)).reshape(-1, *shape)
    matrix = system.call(kernel, reference.charge, twinned).apply(units).reshape(shape + shape)
    *sizes, width = reference.shape(members.name)
    offsets = [size * members.labels[:axis].count(members.labels[axis]) for axis, size in enumerate(sizes)]
    expected = np.zeros((len(members.permutations), *sizes, width, width))
    for layer, order in enumerate(members.permutations):
        for labels in np.ndindex(*sizes):
            bra = np.add(labels, offsets)
            expected[layer][labels] = matrix[*bra[list(order)], :, *bra].T
    yield deviation(system.call(block.diagonal, reference.charge), expected)


def runtime_ions(system: System, charge: int) -> Iterator[States]:
    return as_ions(system.ion_states(charge), system.argument("ref"), charge)


def runtime_value(name: str, system: System, charge: int, ion: States | None) -> Any:
    """What the runtime's `States` make of a recipe."""
    if name not in RECIPES:
        return ion if name == "ion" else system.argument(name, charge)
    return RECIPES[name](**{each: runtime_value(each, system, charge, ion) for each in parameters(RECIPES[name])})


def recipe_charges(name: str, system: System) -> list[int]:
    """The ions for which a recipe makes sense: between the wrong numbers of electrons, a density is zero."""
    return [charge for charge in (1, -1) if system.explicit(name, charge).any()] if needs_charge(name) else [0]


def _recipe(name: str, systems: Sequence[System]) -> Iterator[float]:
    """The recipe on the runtime's `States`, against its documented formula on explicit vectors."""
    for system in systems:
        for charge in recipe_charges(name, system):
            ions: Sequence[States | None] = list(runtime_ions(system, charge)) if needs_ion(name) else [None]
            values = [runtime_value(name, system, charge, ion) for ion in ions]
            if not isinstance(values[0], States):
                yield deviation(np.concatenate(values), system.explicit(name, charge))
                continue
            # The runtime holds one component of an ensemble, so the formula starts from that component too.
            for value, ion in zip(values, ions, strict=True):
                given = {each: runtime_value(each, system, charge, ion) for each in parameters(RECIPES[name])}
                given = {key: as_vectors(each) if isinstance(each, States) else each for key, each in given.items()}
                yield deviation(as_vectors(value), active.evaluate(RECIPES[name].__doc__ or "", given))


def symmetry_errors(package: str, systems: Sequence[System]) -> Iterator[float]:
    """<l|M r> = <r|M l> for each block, where the runtime takes the lower triangle from `apply_transposed`."""
    manifold = manifolds()[package]
    for reference in (basis(system, package) for system in systems):
        for block in manifold.hamiltonian:
            left, right = reference.system.random("left", 3, *reference.shape(block.bra)), reference.trial(block.ket)
            for forward, backward in (as_map(part.kernel, block, reference) for part in block.contributions):
                mirrored = (forward if block.bra == block.ket else backward)(left)
                yield deviation(
                    mirrored.reshape(3, -1) @ right.ravel(), left.reshape(3, -1) @ forward(right[None]).ravel()
                )
        for members in (manifold.primary, *manifold.satellites):
            for kernel in members.metric, members.overlap, members.koopmans:
                layers = reference.system.call(kernel, reference.charge)
                yield deviation(layers, layers.transpose(0, 2, 1))
