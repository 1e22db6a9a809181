"""Compares kernels with explicit determinants. It uses neither Wick's theorem nor the emitter's contractions."""
