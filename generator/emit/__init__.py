"""From kernels to text: Python functions, the package, and the LaTeX document."""
