"""Quadrature, lattices, transforms and root finding. Knows no finance."""
