"""The Newton system, and the QP and LP subproblems with their back ends."""
