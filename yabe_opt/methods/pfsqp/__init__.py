"""The trust-region SQP method of Yabe and Yamashita that needs no penalty function or filter.

What the paper leaves open: each slack is as near its constraint's value as its bounds allow, since
a violation that counted in XZe too could keep |r| above delta for good. H is G, so that the tail is
Newton's. The feasibility phase's radius grows until its QP is feasible. delta never falls below the
rounding in g, or a hundredth of the violation that `tol` allows.
"""

from .method import PFSQP

__all__ = ["PFSQP"]
