"""What the tests and the benchmarks share: processes, a broker, data sets and accuracy figures."""
