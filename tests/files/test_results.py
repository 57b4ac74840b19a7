import numpy as np
import pandas as pd
import pytest

from selfcal_sim.files.results import read_table, write_table


@pytest.mark.parametrize("word", ["NA", "null", "nan", "None", "N/A", "1e3", "007", "True", "inf", "=1+1", "'-x"])
def test_names_come_back_as_they_were(tmp_path, word):
    table = pd.DataFrame({column: [word, None] for column in ("network", "name", "detector", "relative_to")})
    write_table(tmp_path / "a.csv", table.assign(events=[np.nan, np.inf]))
    found = read_table(tmp_path / "a.csv")
    assert found.iloc[0, :4].tolist() == [word] * 4
    assert found.iloc[1, :4].isna().all()
    np.testing.assert_array_equal(found["events"], [np.nan, np.inf])
