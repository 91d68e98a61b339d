"""Run solvers in processes of their own, and judge their points from the problem alone."""
