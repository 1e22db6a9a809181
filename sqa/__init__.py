"""Second-quantization algebra with exact coefficients, for spin orbitals and for spin-free operators."""

from sqa.cumulants import Cumulant, from_cumulants, to_cumulants
from sqa.expectation_values import expectation, to_densities
from sqa.expression import Expression
from sqa.generalized import NormalOrdered, generalized_normal_order, generalized_normal_product
from sqa.latex import to_latex
from sqa.numeric import evaluate, fock_matrix
from sqa.operators import annihilate, create, delta, excitation
from sqa.quotients import Quotient
from sqa.series import MatrixElement, Series
from sqa.spaces import SPIN, Index, Kind, Space
from sqa.spin import spin_projector, spin_z
from sqa.states import REFERENCE, Density, State
from sqa.substitution import substitute
from sqa.symbolic import to_sympy
from sqa.tensors import Factor, Operator, Tensor, Term, antisymmetric, exchange
from sqa.wick import (
    anticommutator,
    coefficient,
    commutator,
    normal_order,
    normal_product,
    similarity_transform,
    string_overlap,
    trace_closed_spaces,
)

__all__ = [
    "REFERENCE",
    "SPIN",
    "Cumulant",
    "Density",
    "Expression",
    "Factor",
    "Index",
    "Kind",
    "MatrixElement",
    "NormalOrdered",
    "Operator",
    "Quotient",
    "Series",
    "Space",
    "State",
    "Tensor",
    "Term",
    "annihilate",
    "anticommutator",
    "antisymmetric",
    "coefficient",
    "commutator",
    "create",
    "delta",
    "evaluate",
    "exchange",
    "excitation",
    "expectation",
    "fock_matrix",
    "from_cumulants",
    "generalized_normal_order",
    "generalized_normal_product",
    "normal_order",
    "normal_product",
    "similarity_transform",
    "spin_projector",
    "spin_z",
    "string_overlap",
    "substitute",
    "to_cumulants",
    "to_densities",
    "to_latex",
    "to_sympy",
    "trace_closed_spaces",
]
