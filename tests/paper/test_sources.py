"""The manuscript's sources hold no result of their own."""

import re

import pytest
from shared_inputs import ROOT

from selfcal_sim.claims.manuscript.text import read_source

PAPER = ROOT / "paper"
PROSE = [path for path in sorted(PAPER.rglob("*.tex")) if path.stem not in ("preamble", "references")]
MACROS = "result|each|bound|cell|setting|percent|claimed|verdict|verdictword|metby|missedby|run"
MARKUP = [
    r"\\begin\{(claim|passage)\}\{\w*\}\{[^{}]*\}",
    rf"\\({MACROS}|input|ref|label|includegraphics|documentclass)(\[[^]]*\])?\{{[^{{}}]*\}}",
    r"\\begin\{equation\}.*?\\end\{equation\}",
]
FORMULA = r"\$[^$]*[A-Za-z][^$]*\$(?<!\d\\sigma\$)(?<!\\%\$)"  # but not a bare number
NAMES = r"\b([A-Z]+\d|GWTC-\d)\b"  # of detectors and catalogues
TYPED = r"\d+|\bfail(?:s|ed)?\b|\bwith conditions\b|\bclaims? (?:\w+ )?holds?\b|\b(?:twenty|hundred|tenfold)"


def typed_results(tex):
    tex = re.sub("|".join(MARKUP), " ", tex, flags=re.DOTALL)
    tex = re.sub(r"\$[^$]*\$", lambda formula: " " if re.fullmatch(FORMULA, formula[0]) else formula[0], tex)
    return re.findall(TYPED, re.sub(NAMES, " ", tex))


@pytest.mark.parametrize("path", PROSE, ids=lambda path: path.stem)
def test_the_prose_holds_no_typed_number_or_verdict(path):
    assert typed_results(read_source(path)) == []


@pytest.mark.parametrize("tex", ["takes 1400 events", "$x$ is 3 and $y$", "$1400$", r"$5\sigma$", "the claim holds"])
def test_a_typed_result_would_be_found(tex):
    assert typed_results(tex)


def test_every_citation_has_its_reference_and_the_reverse():
    text = "".join(map(read_source, PAPER.rglob("*.tex")))
    assert set(re.findall(r"\\cite\{(\w+)\}", text)) == set(re.findall(r"\\bibitem\{(\w+)\}", text)) != set()


def test_every_claim_and_study_has_its_passage():
    text = "".join(map(read_source, PAPER.rglob("*.tex")))
    written = set(re.findall(r"\\begin\{(?:claim|passage)\}\{(\w+)\}", text))
    assert written == {path.stem for path in (PAPER.parent / "config" / "claims").glob("*.yaml")}
