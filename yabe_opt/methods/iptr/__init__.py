"""The primal-dual interior-point trust-region method of Yabe, Yamashita and Tanabe.

What the paper leaves open:

- rho is at least 1.1 |y + dy|. Each mu begins a run of TR with its own rho, down to a tenth of the
  last: the proof needs one rho only within a run, and one that stays high makes the steps crawl.
- D is I in x, and 0 in the slacks. Q is G + Z / X, so that the model's minimiser is Newton's step.
  G gets a multiple of I until it is convex along the constraints.
- mu starts at 0.3, since gradients are scaled to about 1, and falls fivefold until the superlinear
  rule is faster. M_c is 10: the M_c < 1 of the local proof wastes iterations far away.
- lambda is the top of its range, and the first radius is 100, so that most Newton steps pass.
- y moves by z's step length in TR, and by x's in step 2.

Alone, it misses a few Hock-Schittkowski problems. HS87 is discontinuous; in HS116 a large rho
charges for the curvature of inactive inequalities until `slack_reset` stops that.
"""

from .method import IPTR

__all__ = ["IPTR"]
