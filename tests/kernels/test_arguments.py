"""The emitted table of arguments, against the real signatures and the verifier's arrays."""

from inspect import signature

import numpy as np
import pytest

from mradc_generated import amplitudes, cvs_ip, ea, ip
from mradc_generated.arguments import ARGUMENTS, arguments_of
from mradc_generated.densities import RECIPES
from mradc_generated.support import array_name
from verification.classes import AMPLITUDES
from verification.rows import generated_kernels
from verification.system import System, needs_ion

SYSTEM = System(na=4, nk=1, nl=2, nv=5, electrons=4, twice_spin=0, seed=1)
SIZES = {space: len(orbitals) for space, orbitals in SYSTEM.spaces.items()} | {"I": 3}
ANNOTATIONS = {"size": "int", "state": "State", "density": "ndarray", "tensor": "ndarray"}


def test_the_table_has_the_signature_of_each_kernel_and_recipe():
    seen = set()
    for kernel in generated_kernels().values():
        parameters = signature(kernel).parameters
        assert [row.name for row in arguments_of(kernel)] == list(parameters)
        assert all(ANNOTATIONS[row.kind] in str(parameters[row.name]) for row in arguments_of(kernel))
        seen |= parameters.keys()
    assert seen == ARGUMENTS.keys() >= {"ref", "ion", "projected", *RECIPES}


def test_each_row_describes_what_the_verifier_passes():
    for name, row in ARGUMENTS.items():
        assert row.of_ion == needs_ion(name)
        assert (row.kind in ("state", "density")) == (name in ("ref", "ion", "projected", *RECIPES))
        shape = tuple(SIZES[space] for space in row.spaces)
        if row.kind == "size":
            assert SYSTEM.argument(name) == SIZES[row.block]
        elif row.kind == "state":
            # The labels come first, then the spins, then the determinants.
            actual = SYSTEM.explicit(name, 1).shape
            assert actual[: len(shape)] == shape and set(actual[len(shape) : -1]) <= {2}
        else:
            assert SYSTEM.argument(name, 1).shape == shape
        if row.kind == "tensor" and row.block:
            whole = SYSTEM.argument(array_name(row.tensor, row.block))
            np.testing.assert_array_equal(np.einsum(whole, row.slots, range(len(shape))), SYSTEM.argument(name))


def test_each_class_of_amplitudes_names_its_tensors():
    for members, _ in amplitudes.CLASSES:
        for order, tensors in enumerate(members.tensors, 1):
            names = [f"t{order}{suffix}" for suffix in AMPLITUDES[members.name].tensors]
            assert [array_name(*tensor) for tensor in tensors] == names
            assert tuple(block.count("a") for _, block in tensors) == members.ranks
        assert len(members.tensors) == 2


@pytest.mark.parametrize("package", [ip, ea, cvs_ip])
def test_the_ranks_of_a_class_give_the_size_of_its_matrices(package):
    for members in (package.MANIFOLD.primary, *package.MANIFOLD.satellites):
        assert SYSTEM.call(members.overlap).shape[-1] == sum(SYSTEM.na**rank for rank in members.ranks)
        assert members.tensors == ()
