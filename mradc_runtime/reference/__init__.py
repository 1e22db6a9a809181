"""From a PySCF object, checked and made canonical, to one immutable `Reference`."""
