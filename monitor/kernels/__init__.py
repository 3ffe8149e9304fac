"""Support for kernels, the functions that Numba compiles: caching, SIMD vectors and tables."""
