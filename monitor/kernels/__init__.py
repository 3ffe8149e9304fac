"""How Numba kernels are compiled and cached, and their SIMD vectors and tables."""
