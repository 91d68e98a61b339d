"""The loop that runs every method, with its start, termination test and recoveries."""
