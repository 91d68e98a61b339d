"""SQP with the sized, structured Broyden updates of Ogasawara and Yabe."""

from .method import SSBSQP

__all__ = ["SSBSQP"]
