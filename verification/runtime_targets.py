"""The only names inside the runtime that the checks of the solver know. Update them when its code moves."""

ASSEMBLY = (
    "mradc_runtime.adc.amplitudes:solve_amplitudes",
    "mradc_runtime.adc.class_basis",
    "mradc_runtime.adc.operator_basis",
    "mradc_runtime.adc.ion_states",
    "mradc_runtime.adc.secular_matrix",
    "mradc_runtime.adc.sigma",
    "mradc_runtime.adc.moments",
    "mradc_runtime.kernels.selection",
    "mradc_runtime.active.multiplets",
    "mradc_runtime.adc.calculation:_for_each_spin",
    "mradc_runtime.adc.calculation:_with_lowest_ions",
    "mradc_runtime.adc.roots:lowest_of_all",
)
"""What `mutate_solver` edits: "module", "module:function", "module:Class" or "module:Class.method"."""

SPARED = frozenset(
    {"log", "_check", "largest", "squared"}  # messages
    | {"batch", "batches", "sort", "wide"}  # the division of work
    | {"sigma_builds", "pack_diagonal", "_counted_once"}  # the preconditioner
    | {"lowest_states"}  # the eigensolver of the CASCI states, and its rule for degenerate ones
)
"""Functions, calls and variables in those modules that are no part of the assembly. A stale name does no harm."""

SIGMA_BUILD = "mradc_runtime.adc.sigma._apply_maps"
"""What a test halves. It sums the sigma builds of all blocks, and returns an array for each class."""

SMALL_SPACE = "mradc_runtime.active.packing.SMALL_SPACE"
"""The number of active orbitals above which CI vectors are packed by symmetry."""
