import copy
import pickle

import pytest
from problems import HS
from scipy.optimize import OptimizeResult, OptimizeWarning, minimize

from yabe_opt import IPTR, explain


def solved(**options):
    return minimize(**HS[71].arguments(0), method=IPTR, options=options)


def test_a_history_takes_one_line_of_the_printed_result():
    res = solved(history=True)
    assert len(str(res).splitlines()) == len(str(solved()).splitlines()) + 1
    assert f"history: [{res.nit + 1} entries]" in repr(res)
    assert pickle.loads(pickle.dumps(res)).history[-1].fun == res.history[-1].fun


def test_the_table_is_printed_above_the_bar(monkeypatch):
    from tqdm.auto import tqdm

    lines = []
    monkeypatch.setattr(tqdm, "write", lambda self, line: lines.append(line))
    res = solved(progress=True, disp=True)
    assert len(lines) == res.nit + 2


@pytest.mark.parametrize(
    "copied",
    [
        OptimizeResult.copy,
        dict,
        OptimizeResult,
        copy.deepcopy,
        lambda res: pickle.loads(pickle.dumps(res)).copy(),
    ],
)
def test_a_copy_of_a_result_serves_as_well(copied):
    res = solved()
    assert explain(copied(res)) == explain(res)
    assert solved(warm_start=copied(res)).nit == solved(warm_start=res).nit


def test_only_a_close_name_is_suggested():
    with pytest.warns(OptimizeWarning) as seen:
        solved(return_all=True, max_iter=5)
    assert "nearest" not in str(seen[0].message) and '"maxiter"' in str(seen[1].message)
