"""`kernel_arguments` serves each kernel, with the values that give the solver's results."""

import gc
import inspect
import pkgutil
from importlib import import_module

import numpy as np
import pytest
from pyscf import mp

from mradc_generated import densities
from mradc_generated.amplitudes import caaa, ccvv
from mradc_generated.cvs_ip import m_k_k
from mradc_generated.ea import m_v_v
from mradc_generated.ip import c, ion, m_c_c
from mradc_generated.ip_multiplets import m_c_c as m_c_c_of_one_spin
from mradc_generated.support import LinearMap
from mradc_runtime import MRADC, kernel_arguments
from tests.systems import WATER, casci, mean_field

pytestmark = pytest.mark.filterwarnings("ignore:an amplitude of class:mradc_runtime.MRADCWarning")


def singlet():
    return casci(WATER, "sto-3g", 2, 2)


def triplet():
    return casci(WATER, "sto-3g", 3, (3, 1), spin=2)


def kernels_of(package):
    paths = import_module(f"mradc_generated.{package}").__path__
    modules = [import_module(f"mradc_generated.{package}.{each.name}") for each in pkgutil.iter_modules(paths)]
    return [
        kernel
        for module in modules
        for name, kernel in inspect.getmembers(module, inspect.isfunction)
        if kernel.__module__ == module.__name__ and not name.startswith("_")
    ]


@pytest.mark.parametrize("package", ["ip", "ea", "cvs_ip"])
def test_each_kernel_runs(package):
    shared = ["amplitudes", "casci"] if package == "ip" else []
    kernels = [kernel for name in (package, package + "_multiplets", *shared) for kernel in kernels_of(name)]
    found = kernel_arguments(kernels, triplet(), ion_spin=0.5, ncvs=1 if package == "cvs_ip" else None)
    gc.collect()
    assert len(kernels) > 100
    for kernel, arguments in zip(kernels, found, strict=True):
        result = kernel(**arguments)
        assert isinstance(result, LinearMap) or callable(result) or np.isfinite(result).all()


def primary_block(kernels, mc, **options):
    pairs = zip(kernels, kernel_arguments(kernels, mc, **options), strict=True)
    return sum(kernel(**arguments)[..., 0] for kernel, arguments in pairs)


@pytest.mark.parametrize("options", [{}, {"auxbasis": "def2-svp-ri", "damping": 0.1}])
def test_the_block_of_the_edge_is_that_of_the_solver(options):
    kernels = [m_k_k.m0, m_k_k.m1, m_k_k.m2]
    levels = np.linalg.eigvalsh(primary_block(kernels, singlet(), ncvs=2, **options))
    result = MRADC(singlet(), method="mr-adc(2)", method_type="cvs-ip", ncvs=2, **options).kernel(1)
    np.testing.assert_allclose(levels, result.h0_energies, atol=1e-9)


def test_the_casci_states_are_those_of_the_solver():
    options = {"nci": 2, "frozen": 3}
    kernels = [c.t0, ion.t0]
    found = kernel_arguments(kernels, singlet(), **options)
    weight = sum((kernel(**arguments) ** 2).sum() for kernel, arguments in zip(kernels, found, strict=True))
    assert weight == pytest.approx(MRADC(singlet(), method="mr-adc(0)", **options).kernel(9).spec_factors.sum())
    assert ion.t0(**kernel_arguments(ion.t0, mean_field(WATER, "sto-3g"))).shape == (0, 7)


def test_the_spins_of_the_ion_average_to_the_plain_kernel():
    doublet, quartet = (primary_block([m_c_c_of_one_spin.m1], triplet(), ion_spin=spin) for spin in (0.5, 1.5))
    assert np.abs(doublet - quartet).max() > 0.01
    np.testing.assert_allclose((doublet + 2 * quartet) / 3, primary_block([m_c_c.m1], triplet()), atol=1e-10)


def test_the_amplitudes_of_a_determinant_are_those_of_mp2():
    mf = mean_field(WATER, "sto-3g")
    arguments = kernel_arguments(ccvv.rhs2, mf)
    np.testing.assert_allclose(abs(arguments["t1_ccvv"]), abs(mp.MP2(mf).run().t2), atol=1e-8)


@pytest.mark.parametrize(
    ("kernel", "options", "error", "message"),
    [
        (m_c_c, {}, TypeError, "no kernel of mradc_generated"),
        (np.sum, {}, TypeError, "no kernel of mradc_generated"),
        (caaa.koopmans, {"ncl": 3}, TypeError, "did you mean 'nci'"),
        ([m_c_c.m1, m_v_v.m1], {}, ValueError, "belong to ea and ip"),
        (m_k_k.m1, {}, ValueError, "needs ncvs"),
        (c.t2_exact_t2, {"exact_t2": False}, ValueError, "only with exact_t2=True"),
        (ion.t0, {"nci": "auto"}, ValueError, "give a number"),
        (m_c_c_of_one_spin.m1, {}, ValueError, "use ion_spin=0.5 or ion_spin=1.5"),
        (densities.wion, {}, ValueError, "takes the state ion"),
    ],
)
def test_what_cannot_be_served_is_named(kernel, options, error, message):
    with pytest.raises(error, match=message):
        kernel_arguments(kernel, triplet(), **options)
