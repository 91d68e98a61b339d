import pytest
from user_cases import CASES

import yabe_opt


@pytest.mark.parametrize("name", CASES)
def test_user_case(method, solve, name):
    if method is yabe_opt.SSBSQP and name == "large_sparse":
        with pytest.raises(ValueError, match="at most 2000 variables.*IPTR"):
            CASES[name](solve)
    else:
        CASES[name](solve)
