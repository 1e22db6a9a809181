"""The active space that mradc chooses, and the checks of any space."""
