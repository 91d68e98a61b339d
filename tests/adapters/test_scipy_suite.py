"""Run scipy's own installed tests of SLSQP and trust-constr, with IPTR in their place."""

import re
import subprocess
import sys
from pathlib import Path

import scipy.optimize

TESTS = Path(scipy.optimize.__file__).parent / "tests"
FILES = ["test_slsqp.py", "test_minimize_constrained.py", "test_constraint_conversion.py"]

# docs/migration.md gives the reason for each.
INTENDED = {
    "test_new_bounds_type",
    "test_nested_minimization",
    "test_raise_exception",
    "test_gh20665_too_many_constraints",
    "test_issue_18882",
    "test_warn_mixed_constraints",
    "test_warn_ignored_options",
}
# Before scipy 1.16, this one requires SLSQP's warning that it has left the bounds.
OF_OLD_SCIPY = {"test_parameters_stay_within_bounds"} if scipy.__version__ < "1.16" else set()


def test_only_the_intended_differences_fail(tmp_path):
    run = subprocess.run(
        [sys.executable, "-m", "pytest", "-p", "swap_in_iptr", "-p", "no:cacheprovider", "-q",
         "-rf", "--tb=no", "--basetemp", str(tmp_path), *(str(TESTS / name) for name in FILES)],
        cwd=Path(__file__).parents[1] / "support",
        capture_output=True, text=True, check=False,
    )  # fmt: skip
    assert (
        set(re.findall(r"^FAILED .*?(test_\w+)(?:\[.*?\])?(?: - .*)?$", run.stdout, re.M))
        == INTENDED | OF_OLD_SCIPY
    )
    assert int(re.search(r"(\d+) passed", run.stdout)[1]) > 200
    migration = (Path(__file__).parents[2] / "docs" / "migration.md").read_text()
    assert all(name in migration for name in INTENDED)
