"""Cython bindings of the C++ kernels and of MPI. Private: they trust their input."""
