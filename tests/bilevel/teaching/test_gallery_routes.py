"""Every exact route proves each published optimum of the gallery, on each solver that supports it."""

import pytest

import bilevel as bl
from small_models import needs_gurobi

pytestmark = pytest.mark.slow

EXACT = ["auto", "branching", "sos1", "big-m", "indicator", "complementarity", "product", "strong-duality"]
ANY_MODEL = {"auto", "sos1", "big-m", "indicator", "complementarity", "product"}


@pytest.mark.parametrize(
    "solver",
    [
        "highs",
        pytest.param("scip", marks=pytest.mark.slow),
        pytest.param("gurobi", marks=[needs_gurobi, pytest.mark.slow]),
    ],
)
@pytest.mark.parametrize("name", bl.gallery)
def test_exact_routes_agree(name, solver):
    example = bl.gallery[name]
    frame = bl.compare(example.build(), routes=EXACT, solvers=[solver], time_limit=60).to_frame().set_index("route")
    ran = frame[frame.status != "not applicable"]
    assert dict(ran.status) == dict.fromkeys(ran.index, "optimal")
    assert list(ran.objective) == pytest.approx([example.optimum] * len(ran), rel=1e-4, abs=1e-4)
    assert frame.note[frame.status == "not applicable"].str.contains("Use ").all()
    if solver != "highs":
        assert set(ran.index) >= ANY_MODEL
