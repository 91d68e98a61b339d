"""The trust-region SQP method of Dan and Yamashita."""

from .method import TRSQP

__all__ = ["TRSQP"]
