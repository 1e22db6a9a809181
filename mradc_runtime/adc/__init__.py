"""The solver. `calculation.calculate` calls its stages in their order."""
