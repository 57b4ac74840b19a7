import pytest

from selfcal_sim.base.faults import InputError
from selfcal_sim.files.documents import read_document
from selfcal_sim.workflow.driver import config_changes


@pytest.mark.parametrize(
    "value", ["{events: [1e2]}", "{a: null, b: true, c: no, d: '1e2'}", "[010, 1_000, 2%]", "null", "nan", "1e3", ""]
)
def test_a_value_means_what_it_does_in_a_file(tmp_path, value):
    (tmp_path / "a.yaml").write_text(f"sweep: {value}")
    assert repr(config_changes([f"sweep={value}"])) == repr(read_document(tmp_path / "a.yaml").data)


def test_a_faulty_value_names_its_key_unless_that_is_skipped():
    with pytest.raises(InputError, match=r"--config sweep.*bracket"):
        config_changes(["sweep={events: [1"])
    assert config_changes(["out=*a, b", "seed=2"], skipped=["out"]) == {"seed": 2}
