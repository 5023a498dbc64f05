"""The problems that the benchmarks and the tests share. Most have known answers."""
