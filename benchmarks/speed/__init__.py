"""Time and memory of the steps of a run, and of whole runs."""
