import doctest
import re
import subprocess
import sys
from importlib.util import find_spec
from pathlib import Path

import pytest
from problems import HS

from yabe_opt.adapters import questions
from yabe_opt.derivatives.tracing.dialect import SUPPORTED

ROOT = Path(__file__).parents[2]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
RECIPES = ROOT / "docs" / "recipes.md"
REFERENCE = (ROOT / "docs" / "reference.md").read_text(encoding="utf-8")


def examples(page):
    return re.findall(r"```python\n(.*?)```", page.read_text(encoding="utf-8"), re.S)


@pytest.mark.filterwarnings("ignore:::distributed")
@pytest.mark.parametrize(
    "page", [page for page in PAGES if examples(page) and page != RECIPES], ids=lambda p: p.name
)
def test_the_examples_run(page, tmp_path, monkeypatch):
    if not SUPPORTED and any('"traced"' in example for example in examples(page)):
        pytest.skip("it needs tracing, which this Python lacks")
    monkeypatch.chdir(tmp_path)
    names = {}
    for example in examples(page):
        exec(example, names)
    assert names["res"].success


@pytest.mark.parametrize("number", range(len(examples(RECIPES))))
def test_each_recipe_runs_where_its_package_is_installed(number, tmp_path):
    """In a process of its own, since JAX's threads would make later forks unsafe."""
    recipe = examples(RECIPES)[number]
    for package in re.findall(r"^(?:import|from) (\w+)", recipe, re.M):
        if find_spec(package) is None:
            pytest.skip(f"it needs {package}")
    script = f"import sys; sys.path.insert(0, {str(ROOT)!r})\n{recipe}assert res.success"
    subprocess.run([sys.executable, "-c", script], cwd=tmp_path, check=True)


def test_the_control_example_also_runs_with_a_given_gradient():
    (example,) = (text for text in examples(ROOT / "docs" / "examples.md") if "torque" in text)
    given = "jac=lambda x: 2 * h * weight * (x - goal), method="
    names = {}
    exec(example.replace("method=", given).partition("assert set(")[0], names)
    assert names["res"].success and names["res"].derivatives["fun"] == "given"


def test_the_docstring_examples_run():
    failed, tried = doctest.testmod(questions)
    assert tried and not failed


def test_the_reference_states_each_option_as_declared(method):
    for option in method._options.own:
        default = repr(option.default).replace("'", '"')
        assert f"| `{option.name}` | `{default}` | {option.expected} | {option.help} |" in REFERENCE


def test_the_reference_names_each_result_field(solve):
    res = solve(**HS[71].arguments(), options={"history": True})
    assert not [name for name in (*res, *res.history[0]) if f"`{name}`" not in REFERENCE]


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    links = re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text(encoding="utf-8"))
    for path, anchor in links:
        target = page.parent / path if path else page
        assert target.exists(), path
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text(encoding="utf-8"), re.M)
            assert anchor in [re.sub(r"[^\w -]", "", h).lower().replace(" ", "-") for h in headings]
