"""The trust-region SQP method of Yabe and Yamashita that needs no penalty function or filter."""

from .method import PFSQP

__all__ = ["PFSQP"]
