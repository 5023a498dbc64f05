"""The evaluation, the energy and the checks that all nonlinear laws share."""
