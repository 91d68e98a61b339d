"""One rule for library calls that have none: repeat the call, and see how it responds."""
