"""The five papers, and the safeguards that each adds to its own."""
