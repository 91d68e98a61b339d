"""The loop that runs every method, with its limits, its verdict and its remedies for a stall."""
