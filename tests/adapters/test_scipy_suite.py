"""Run scipy's own installed tests of SLSQP, trust-constr and its fits, with ours in their place."""

import re
import subprocess
import sys
from pathlib import Path

import scipy.optimize

TESTS = Path(scipy.optimize.__file__).parent / "tests"
FILES = ["test_slsqp.py", "test_minimize_constrained.py", "test_constraint_conversion.py"]

INTENDED = {
    "test_new_bounds_type",  # wants x exactly on a bound
    "test_nested_minimization",  # wants x to be exactly 0, from differences
    "test_raise_exception",  # we allow differences for both the gradient and the Hessian
    "test_gh20665_too_many_constraints",  # and more equalities than variables
    "test_issue_18882",  # expects a failure, but we solve it
    "test_warn_mixed_constraints",  # mixing equalities and inequalities costs us nothing
    "test_warn_ignored_options",  # we honour them, and refuse a sparsity of the wrong shape
}
# Before scipy 1.16, this one requires SLSQP's warning that it has left the bounds.
OF_OLD_SCIPY = {"test_parameters_stay_within_bounds"} if scipy.__version__ < "1.16" else set()

FIT_FILES = ["test_least_squares.py", "test_minpack.py::TestCurveFit"]
INTENDED_IN_FITS = {
    # These ask for scipy's last digits, or its counts.
    "test_options", "test_bounds_shape", "test_x_scale_options", "test_full_result_single_fev",
    "test_numerical_jac", "test_gh4555b",
    # tr_solver, tr_options and x_scale have no effect, so no combination is refused.
    "test_exact_tr_solver", "test_wrong_parameters", "test_linear_operator",
    "test_x_scale_jac_scale",
    # An axis of length 1 is accepted, in bounds and in jac.
    "test_inconsistent_shape", "test_jac_wrong_dimensions",
    # There may be fewer residuals than parameters, since constraints can determine the rest.
    "test_rosenbrock_cropped", "test_m_less_n_not_supported", "test_data_point_number_validation",
    # "lm" takes all that the other names take.
    "test_bounds_not_supported", "test_sparse_not_supported", "test_jac_sparsity_not_supported",
    "test_LinearOperator_not_supported", "test_loss", "test_callback_with_lm_method",
    "test_small_tolerances_for_lm", "test_bounds",
    # With "lm", njev is a count, and MINPACK's fjac, ipvt and qtf are absent.
    "test_full_result", "test_full_output",
    # Only the parameters that the data cannot determine get inf.
    "test_pcov",
}  # fmt: skip


def failures_and_passes(plugin, files, folder):
    run = subprocess.run(
        [sys.executable, "-m", "pytest", "-p", plugin, "-p", "no:cacheprovider", "-q",
         "-rf", "--tb=no", "--basetemp", str(folder), *(str(TESTS / name) for name in files)],
        cwd=Path(__file__).parents[1] / "support",
        capture_output=True, text=True, check=False,
    )  # fmt: skip
    failed = re.findall(r"^FAILED .*?(test_\w+)(?:\[.*?\])?(?: - .*)?$", run.stdout, re.M)
    return set(failed), int(re.search(r"(\d+) passed", run.stdout)[1])


def test_only_the_intended_differences_fail(tmp_path):
    failed, passed = failures_and_passes("swap_in_iptr", FILES, tmp_path)
    assert failed == INTENDED | OF_OLD_SCIPY and passed > 200


def test_only_the_intended_differences_of_the_fits_fail(tmp_path):
    failed, passed = failures_and_passes("swap_in_fits", FIT_FILES, tmp_path)
    assert failed <= INTENDED_IN_FITS and passed > 110
