"""From operators to sums of tensor products, and the kernels that hold them. No Hamiltonian is defined here."""
