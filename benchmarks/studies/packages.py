"""Other packages' own tests, with their calls of SLSQP and trust-constr sent to IPTR."""

from __future__ import annotations

import json
import os
import subprocess
import sys
from dataclasses import dataclass
from importlib.metadata import version
from importlib.util import find_spec
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from ..harness import report

_ROOT = Path(__file__).parents[2]
_SECONDS = 1800
_MAY_FAIL = 1  # of OpenMDAO's tests, before quick mode fails


@dataclass(frozen=True)
class Package:
    """A test file that ships in the package's wheel."""

    name: str
    tests: str


PACKAGES = (
    Package("openmdao", "drivers/tests/test_scipy_optimizer.py"),
    Package("arch", "tests/univariate/test_mean.py"),
    Package("control", "tests/optimal_test.py"),
)


def _run(package: Package, solver: str, out: Path) -> dict[str, dict[str, Any]]:
    spec, record = find_spec(package.name), (out / f"{package.name}-{solver}.json").resolve()
    if spec is None or spec.origin is None:
        raise SystemExit(f'this study needs {package.name}: install the "packages" extra')
    command = [
        sys.executable, "-m", "pytest", "-q", "-p", "benchmarks.harness.package_plugin",
        "-p", "no:cacheprovider", f"--solver={solver}", f"--record={record}",
        str(Path(spec.origin).parent / package.tests),
    ]  # fmt: skip
    with TemporaryDirectory() as folder, record.with_suffix(".log").open("w") as log:
        environment = os.environ | {"PYTHONPATH": str(_ROOT), "OPENMDAO_REPORTS": "0"}
        subprocess.run(command, cwd=folder, env=environment, stdout=log, timeout=_SECONDS)
    return json.loads(record.read_text())


def _row(package: Package, out: Path, quick: bool) -> dict[str, Any]:
    theirs, ours = _run(package, "scipy", out), _run(package, "IPTR", out)
    tests = [name for name, test in theirs.items() if test["passed"]]
    failed = [name for name in tests if not ours[name]["passed"]]
    if not tests or (quick and len(failed) > _MAY_FAIL):
        raise SystemExit(f"{package.name}: {len(failed)} of {len(tests)} tests fail: {failed}")
    row = {
        "Package": f"{package.name} {version(package.name)}",
        "Passed": f"{len(tests) - len(failed)} of {len(tests)}",
    }
    for column, index in (("Evaluations", 0), ("Time", 1)):
        pairs = [
            [sum(solve[index] for solve in run[name]["solves"]) for run in (ours, theirs)]
            for name in tests
            if name not in failed
        ]
        typical = report.geometric_mean([own / peer for own, peer in pairs if own and peer])
        total = sum(own for own, _ in pairs) / sum(peer for _, peer in pairs)
        row |= {f"{column}, typical": f"{typical:.2f}", f"{column}, total": f"{total:.2f}"}
    return row | {"Failed": ", ".join(name.rpartition("::")[2] for name in failed)}


def under_patch(out: Path, quick: bool) -> str:
    """The tests that pass with scipy's own methods. In quick mode, OpenMDAO's alone."""
    chosen = PACKAGES[:1] if quick else PACKAGES
    return report.table([_row(package, out, quick) for package in chosen])
