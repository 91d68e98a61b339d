"""The trust-region SQP method of Dan and Yamashita.

What the paper leaves open: D is I, until curvature cuts a step to under 0.3 of its direction, which
shows a poor active set; from then on it is |diag G|. G is modified by a multiple of I, which rises
a hundredfold at a time, so that few factorisations reach any size. M is huge, since the radius
limits the step already.
"""

from .method import TRSQP

__all__ = ["TRSQP"]
