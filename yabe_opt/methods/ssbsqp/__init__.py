"""SQP with the sized, structured Broyden updates of Ogasawara and Yabe.

With s the step, yl the change in the Lagrangian's gradient, and A the Jacobian of the active h:

    y^S = yl + r A'A s,    y^A = y^S + r (A+ - A)' h
    B+ = gamma (B - B s s'B / s'Bs + phi s'Bs v v') + y y' / y's,    v = y / y's - B s / s'Bs

gamma is y's / s'Bs (OL) or y'Hy / s'y (IOL). The H form exchanges s and y, and is inverted for the
QP. The paper gives no rule for selective sizing. Ours sizes at the first update, and later only if
gamma < 1, since updates mend a small matrix quickly and a large one slowly. Without safeguards r is
1, and an update that would not be positive definite is skipped.
"""

from .method import SSBSQP

__all__ = ["SSBSQP"]
