"""A demonstration: `python -m yabe_opt` solves problem 71 of Hock and Schittkowski."""

from __future__ import annotations

import sys

from scipy.optimize import minimize

from . import IPTR, explain


def main() -> int:
    """Solve the problem from function values alone, and print the report."""
    result = minimize(
        lambda x: x[0] * x[3] * (x[0] + x[1] + x[2]) + x[2],
        x0=[1, 5, 5, 1],
        method=IPTR,
        bounds=[(1, 5)] * 4,
        constraints=[
            {"type": "ineq", "fun": lambda x: x.prod() - 25},
            {"type": "eq", "fun": lambda x: x @ x - 40},
        ],
    )
    print(f"HS71: x = {result.x.round(6)}\n\n{explain(result)}")
    return 0 if result.success else 1


if __name__ == "__main__":
    sys.exit(main())
