"""A pytest plugin that puts our least_squares and curve_fit in place of scipy's, in its tests."""

import yabe_opt


def pytest_runtest_setup(item):
    for name in ("least_squares", "curve_fit"):
        if hasattr(item.module, name):
            setattr(item.module, name, getattr(yabe_opt, name))
