"""From a file and settings, through RHF and CASSCF, to results."""
