"""The primal-dual interior-point trust-region method of Yabe, Yamashita and Tanabe."""

from .method import IPTR

__all__ = ["IPTR"]
