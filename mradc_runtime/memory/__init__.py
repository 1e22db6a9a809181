"""Fits a calculation into `max_memory`."""
