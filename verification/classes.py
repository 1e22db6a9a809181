"""The classes of operators, written out in the order of the axes that the kernels use.

i and j are core orbitals, x, y and z active ones, and a and b virtual ones. Each spin that occurs twice is summed.
The other, σ, is that of the electron that leaves or arrives. It is alpha here: over an ensemble, beta gives the same.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import combinations, product

import numpy as np

from verification.determinants import ALPHA, SPINS, Array, Ladder, String, Strings

Spaces = Mapping[str, Sequence[int]]


@dataclass(frozen=True)
class Class:
    """`labels` are the letters of the core and virtual indices, and `spaces` says over what each of them runs."""

    labels: str
    spaces: str
    components: tuple[str, ...]
    weight: float = 1.0
    semi_internal: bool = False

    def axes(self, component: str) -> tuple[str, str]:
        """The letters of the indices of a component, and their spaces."""
        active = "".join(letter for letter in "xyz" if letter in component)
        return self.labels + active, self.spaces + "a" * len(active)

    def shape(self, spaces: Spaces) -> tuple[int, ...]:
        width = sum(len(spaces["a"]) ** self.axes(component)[1].count("a") for component in self.components)
        return (*(len(spaces[space]) for space in self.spaces), width)

    def operators(self, spaces: Spaces) -> Iterator[Strings]:
        """Each member, in the order of a flattened vector."""
        for labels in product(*(spaces[space] for space in self.spaces)):
            for component in self.components:
                letters, kinds = self.axes(component)
                for active in product(spaces["a"], repeat=kinds.count("a")):
                    orbitals = dict(zip(letters, labels + active, strict=True))
                    yield [(self.weight, string) for string in _spin_sum(component, orbitals)]

    @property
    def tensors(self) -> tuple[str, ...]:
        """What follows "t1" or "t2" in the name of the amplitudes of each component."""
        blocks = [self.axes(component)[1] for component in self.components]
        return tuple(("x_" if block in blocks[:n] else "_") + block for n, block in enumerate(blocks))


def _spin_sum(component: str, orbitals: Mapping[str, int]) -> Iterator[String]:
    summed = [spin for spin in "στ" if component.count(spin) == 2]
    for chosen in product(SPINS, repeat=len(summed)):
        spins = {"σ": ALPHA} | dict(zip(summed, chosen, strict=True))
        yield tuple(Ladder(orbitals[word[0]], spins[word[1]], "†" in word) for word in component.split())


AMPLITUDES = {
    "0": Class("ijab", "ccvv", ("aσ† bτ† jτ iσ",), weight=0.5),
    "+1": Class("ija", "ccv", ("aσ† xτ† jτ iσ",)),
    "-1": Class("iab", "cvv", ("aσ† bτ† xτ iσ",)),
    "+2": Class("ij", "cc", ("xσ† yτ† jτ iσ",), weight=0.5),
    "-2": Class("ab", "vv", ("aσ† bτ† yτ xσ",), weight=0.5),
    "0'": Class("ia", "cv", ("aσ† iσ", "aσ† yτ† xτ iσ", "aσ† yτ† iτ xσ"), semi_internal=True),
    "+1'": Class("i", "c", ("xσ† iσ", "xσ† zτ† yτ iσ"), semi_internal=True),
    "-1'": Class("a", "v", ("aσ† xσ", "aσ† zτ† yτ xσ"), semi_internal=True),
}
SINGLES = Class("ia", "cv", ("aσ† iσ",))

# The first class of each package is h0. The CASCI states of the ion join it, except in core ionization.
CLASSES = {
    "amplitudes": AMPLITUDES | {"singles": SINGLES},
    "ip": {
        "c": Class("i", "c", ("iσ",)),
        "caa": Class("i", "c", ("yτ† xτ iσ", "yτ† iτ xσ"), semi_internal=True),
        "vaa": Class("a", "v", ("aτ† yτ xσ",)),
        "cca": Class("ij", "cc", ("xτ† jτ iσ",)),
        "cva": Class("ia", "cv", ("aτ† xτ iσ", "aτ† iτ xσ")),
        "ccv": Class("ija", "ccv", ("aτ† jτ iσ",)),
    },
    "ea": {
        "v": Class("a", "v", ("aσ†",)),
        "vaa": Class("a", "v", ("aσ† xτ† yτ", "xσ† aτ† yτ"), semi_internal=True),
        "caa": Class("i", "c", ("xσ† yτ† iτ",)),
        "vva": Class("ab", "vv", ("aσ† bτ† xτ",)),
        "cva": Class("ia", "cv", ("aσ† xτ† iτ", "xσ† aτ† iτ")),
        "cvv": Class("iab", "cvv", ("aσ† bτ† iτ",)),
    },
    "cvs_ip": {
        "k": Class("i", "k", ("iσ",)),
        "kaa": Class("i", "k", ("yτ† xτ iσ", "yτ† iτ xσ"), semi_internal=True),
        "kka": Class("ij", "kk", ("xτ† jτ iσ",)),
        "kla": Class("ij", "kl", ("xτ† jτ iσ", "xτ† iτ jσ")),
        "kva": Class("ia", "kv", ("aτ† xτ iσ", "aτ† iτ xσ")),
        "kkv": Class("ija", "kkv", ("aτ† jτ iσ",)),
        "klv": Class("ija", "klv", ("aτ† jτ iσ", "aτ† iτ jσ")),
    },
}
CHARGES = {"amplitudes": 0, "ip": 1, "ea": -1, "cvs_ip": 1}
AVERAGED = {name + "_multiplets": name for name in ("ip", "ea", "cvs_ip")}
"""For each package of one total spin, the one with the same operators that averages over the spins."""
CLASSES |= {name: CLASSES[averaged] for name, averaged in AVERAGED.items()}
CHARGES |= {name: CHARGES[averaged] for name, averaged in AVERAGED.items()}
WITH_CASCI_STATES = ("ip", "ea", "ip_multiplets", "ea_multiplets")


def combination(members: Sequence[Strings], coefficients: Array) -> Strings:
    pairs = zip(members, coefficients.ravel(), strict=True)
    return [(coefficient * weight, string) for member, coefficient in pairs for weight, string in member]


def scalar_products(members: Sequence[Strings], operator: Strings) -> Array:
    """Of each member with an operator, where each unique spin-orbital string has norm one. Creators stand first."""
    right = _coordinates(operator)
    return np.array([sum(value * right[key] for key, value in _coordinates(member).items()) for member in members])


def _coordinates(operator: Strings) -> dict[frozenset[Ladder], float]:
    coordinates: dict[frozenset[Ladder], float] = defaultdict(float)
    for weight, string in operator:
        if len(set(string)) == len(string):
            exchanges = sum(left.creates == right.creates and left > right for left, right in combinations(string, 2))
            coordinates[frozenset(string)] += weight * (-1) ** exchanges
    return coordinates


def generalized_normal_order(operator: Strings, density: Array) -> Strings:
    """p†q†sr - γ(p,r) q†s + γ(p,s) q†r + γ(q,r) p†s - γ(q,s) p†r for each double, from the spin-summed γ."""

    def gamma(left: Ladder, right: Ladder) -> float:
        is_active = max(left.orbital, right.orbital) < len(density)
        return density[left.orbital, right.orbital] / 2 if is_active and left.spin == right.spin else 0.0

    singles: Strings = []
    for weight, string in operator:
        if len(string) == 4:
            p, q, s, r = string
            singles += [(-weight * gamma(p, r), (q, s)), (weight * gamma(p, s), (q, r))]
            singles += [(weight * gamma(q, r), (p, s)), (-weight * gamma(q, s), (p, r))]
    return operator + singles
