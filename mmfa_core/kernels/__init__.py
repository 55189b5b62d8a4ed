"""Compiled linear algebra. The only place that touches Numba's internals."""
