"""Derivatives that the user did not give: differences, sparsity and quasi-Newton updates."""
