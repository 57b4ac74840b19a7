import subprocess
import sys

INNER = "from selfcal_sim.base.compiled import inlined\n\n@inlined\ndef value():\n    return {}\n"
OUTER = """
from inner import value
from selfcal_sim.base.compiled import compiled

@compiled
def outer():
    return value()
"""
SCRIPT = f"""
import pathlib, sys
for number in (1, 1, 2):
    pathlib.Path("inner.py").write_text({INNER!r}.format(number))
    import outer
    print(outer.outer(), sum(outer.outer.stats.cache_hits.values()))
    del sys.modules["inner"], sys.modules["outer"]
"""


def test_cached_code_is_reused_until_what_it_inlines_changes(tmp_path):
    (tmp_path / "outer.py").write_text(OUTER)
    run = subprocess.run([sys.executable, "-B", "-c", SCRIPT], cwd=tmp_path, capture_output=True, text=True)
    assert run.stdout.splitlines() == ["1 0", "1 1", "2 0"], run.stderr
