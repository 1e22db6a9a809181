"""Which of the generated kernels a method runs, and what they are given."""
