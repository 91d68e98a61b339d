"""Least-squares problems: the reference fits of NIST, and large ones."""
