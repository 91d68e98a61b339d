"""The loop that runs every method, with its limits, its judge and its recoveries."""
