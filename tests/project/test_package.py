import ast
import subprocess
import sys
from pathlib import Path

import yabe_opt

SOURCE = Path(yabe_opt.__file__).parent
LAYERS = [
    "adapters", "analysis", "driver", "methods", "globalization", "subproblems", "derivatives",
    "problem", "linalg",
]  # fmt: skip
METHODS = {"iptr", "nmsqp", "trsqp", "pfsqp", "ssbsqp"}


def imports():
    """Each module's parts, with the parts of each name that it imports."""
    for path in SOURCE.glob("*/**/*.py"):
        parts = path.relative_to(SOURCE).with_suffix("").parts
        for node in ast.walk(ast.parse(path.read_text())):
            if isinstance(node, ast.ImportFrom):
                base = (*parts[: -node.level or len(parts)],) if node.level else ()
                for alias in node.names:
                    yield parts, (*base, *filter(None, (node.module or "").split(".")), alias.name)
            elif isinstance(node, ast.Import):
                yield from ((parts, tuple(alias.name.split("."))) for alias in node.names)


def test_imports_point_down_the_layers():
    for module, name in imports():
        if name[0] in LAYERS:
            assert LAYERS.index(name[0]) >= LAYERS.index(module[0]), (module, name)
        assert name[0] != "yabe_opt", module
        if name[0] == "methods" and name[1] in METHODS:
            assert module[1] == name[1], "no method imports another"
        if name[:2] == ("scipy", "optimize"):
            assert module[0] == "adapters", module
        if name[0] == "scipy":
            assert not any(part.startswith("_") for part in name), name


def test_the_public_names():
    assert sorted(yabe_opt.__all__) == [
        "IPTR", "NMSQP", "PFSQP", "SSBSQP", "TRSQP", "check_derivatives", "curve_fit", "explain",
        "least_squares", "plot", "sensitivity",
    ]  # fmt: skip
    assert all("Returns\n" in getattr(yabe_opt, name).__doc__ for name in yabe_opt.__all__)
    assert (SOURCE / "py.typed").exists()


def test_back_ends_are_loaded_when_first_used():
    code = "import sys; from yabe_opt import *; print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", code], text=True).split()
    late = {"qdldl", "feral", "highspy", "daqp", "piqp", "qpsolvers", "tqdm", "matplotlib"}
    assert not late & set(loaded)


def test_the_demonstration_solves_hs71():
    assert "17.01401" in subprocess.check_output([sys.executable, "-m", "yabe_opt"], text=True)


def test_the_tracer_knows_nothing_of_the_solvers():
    patterns = [("derivatives", "differences", own) for own in ("colouring", "sparsity")]
    for module, name in imports():
        if module[:2] == ("derivatives", "tracing") and name[0] in LAYERS:
            assert name[:2] == module[:2] or name[0] == "linalg" or name[:3] in patterns, name


def test_no_two_modules_import_each_other():
    modules = {module for module, _ in imports()}
    edges = {(module, name[:-1]) for module, name in imports() if name[:-1] in modules}
    assert not {edge for edge in edges if edge[::-1] in edges}
