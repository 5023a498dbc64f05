"""What all benchmarks use: fresh processes, interleaved runs, and rows of a table."""
