"""Bounds on a formula over simplices, which find the features that quadrature could miss."""
