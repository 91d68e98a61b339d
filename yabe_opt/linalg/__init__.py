"""Vectors, matrices with a fixed pattern, and symmetric factorisations with inertia."""
