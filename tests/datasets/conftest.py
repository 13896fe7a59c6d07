from pathlib import Path

import pytest

from designpoint import datasets

TABLES = Path(__file__).parents[2] / "notebooks" / "runs"


@pytest.fixture
def solve_again():
    """Solve a row of a notebook's table again, so that the table cannot outlive the solver."""

    def check(name, function, *, where, outputs):
        table = datasets.read_table(TABLES / f"{name}.csv")
        row = table.query(where).iloc[0]
        found = function(**row.drop(outputs))
        found = found if isinstance(found, dict) else {outputs[0]: found}
        assert found == pytest.approx(row[outputs].to_dict(), rel=0.005)

    return check
