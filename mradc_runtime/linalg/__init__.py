"""Iterative solvers for symmetric matrices. They know no chemistry."""
