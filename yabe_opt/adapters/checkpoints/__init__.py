"""The option `checkpoint`: a file of evaluations, from which a solve retraces its path."""
