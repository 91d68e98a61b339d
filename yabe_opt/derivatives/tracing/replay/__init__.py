"""Run a tape at a new point: forward for the values, and back for the derivatives."""
