"""The manuscript's sources joined into one text, with no passage that the results contradict."""

import re
from dataclasses import dataclass, field
from pathlib import Path

from selfcal_sim.base.faults import InputError
from selfcal_sim.files.text import read_text
from selfcal_sim.reporting.claims.wording import VERDICTS
from selfcal_sim.reporting.paper.presumptions import contradictions
from selfcal_sim.reporting.paper.quantities import AbsentError, Quantities
from selfcal_sim.reporting.paper.tex import escaped

MAIN = "manuscript.tex"
_LONGEST_SOURCE = 2**20  # bytes
_COMMENT = re.compile(r"(?<!\\)((?:\\\\)*)%.*\n?[ \t]*")
_PASSAGE = (
    r"\\begin\{(?P<kind>claim|passage)\}\{(?P<id>\w*)\}\s*\{(?P<presumed>[^{}]*)\}(?P<text>.*?)\\end\{(?P=kind)\}"
)
_PARTS = re.compile(_PASSAGE + r"|\\input\{(?P<section>sections/\w+)\}", re.DOTALL)
_RELATIVE = re.compile(r"(^|[{:<;]\s*)/")  # a key that starts with a slash belongs to the passage's own claim
_FIGURE = re.compile(r"\\studyfigure\{(\w+)\}")
_OTHERS = r"\otherclaims"


def read_source(path: Path) -> str:
    """Return a TeX file without its comments."""
    return _COMMENT.sub(r"\1", read_text(path, _LONGEST_SOURCE))


@dataclass
class Assembly:
    """Joins the sources in `folder`, and gathers the `numbers` that they use and a notice of each replaced passage."""

    folder: Path
    quantities: Quantities
    numbers: dict[str, str] = field(default_factory=dict)
    notices: list[str] = field(default_factory=list)
    placed: list[str] = field(default_factory=list)  # the ids, in the order of the text

    def text(self) -> str:
        """Return the whole manuscript. Claims and studies that no passage mentions stand at `\\otherclaims`."""
        text = self._joined(self.folder / MAIN)
        others = [self._unplaced(name) for name in self.quantities.results.entries if name not in self.placed]
        return text.replace(_OTHERS, "\n\n".join([r"\subsection{Further tests}", *others]) if others else "")

    def _joined(self, path: Path) -> str:
        source = read_source(path)
        try:
            plain = _PARTS.sub("", source)
            if stray := re.search(r"\\(begin|end)\{(claim|passage)\}.*", plain):
                raise ValueError(f"a passage needs an id, its presumptions and an end: {stray[0]}")
            self.numbers |= self._looked_up(plain)
            return _PARTS.sub(lambda part: self._part(part, path), source)
        except InputError:
            raise
        except AbsentError as absent:
            raise InputError(f"{path}: {absent}; name it within a passage") from None
        except (ValueError, KeyError, TypeError) as fault:
            raise InputError(f"{path}: cannot read a key or a presumption: {fault}") from None

    def _looked_up(self, text: str) -> dict[str, str]:
        macros = self.quantities.macros()
        uses = re.findall(rf"\\({'|'.join(macros)})\{{([^{{}}]*)\}}", text)
        keys = [(macro, " ".join(key.split())) for macro, key in uses]
        return {f"{macro}:{key}": escaped(macros[macro](key)) for macro, key in keys}

    def _part(self, part: re.Match[str], path: Path) -> str:
        if part["section"]:
            return self._joined(self.folder / f"{part['section']}.tex")
        name, is_claim = part["id"], part["kind"] == "claim"
        presumed, text = (_RELATIVE.sub(rf"\g<1>{name}/", part[group].strip()) for group in ("presumed", "text"))
        presumptions = [" ".join(each.split()) for each in presumed.split(";") if each.strip()]
        if is_claim:
            if not presumptions or not set(presumptions[0].split("|")) <= set(VERDICTS):
                raise ValueError(f"the claim {name} must first declare the verdict that its passage presumes")
            presumptions[0] = f"{name}={presumptions[0]}"
        if name and name not in self.quantities.results.entries:
            return rf"\notrun{{{escaped(name)}}}"
        causes = contradictions(self.quantities, presumptions)
        try:
            self.numbers |= {} if causes else self._looked_up(text)
        except AbsentError as absent:
            causes = [str(absent)]
        figures = [name] if is_claim else _FIGURE.findall(text)
        self.placed += [name, *figures]
        if causes:
            self.notices.append(f"{path.name}, {name or 'a general passage'}: {'; '.join(causes)}.")
            neutral = self._conditions(name) if is_claim else self._verdicts(presumptions)
            text = rf"\replaced{{}} {neutral}" + "".join(rf"\studyfigure{{{each}}}" for each in figures if not is_claim)
        return self._claim(name, text) if is_claim else _FIGURE.sub(lambda found: self._figure(found[1]), text)

    def _conditions(self, claim: str) -> str:
        return escaped(self.quantities.claim(claim).conditions)

    def _verdicts(self, presumptions: list[str]) -> str:
        """State the verdict of each claim that some presumptions name."""
        named = set(re.findall(r"(?:^|[:;])(\w+)[/=]", ";".join(presumptions)))
        rows = [row for row in self.quantities.results.claims.itertuples() if row.id in named]
        return " ".join(f"The claim ``{escaped(row.title)}'' {VERDICTS[row.verdict]}." for row in rows)

    def _figure(self, name: str) -> str:
        statement = self.quantities.entry(name)["statement"]
        return rf"\resultfigure{{{name}}}{{{escaped(statement['title'])}. {escaped(statement['caption'])}}}"

    def _claim(self, name: str, text: str) -> str:
        row = self.quantities.claim(name)
        parts = "".join(f"{{{escaped(part)}}}" for part in (row.title, row.section, row.claimed, VERDICTS[row.verdict]))
        return f"\\claimhead{{{name}}}{parts}\n{text}\n{self._figure(name)}\n"

    def _unplaced(self, name: str) -> str:
        statement = self.quantities.entry(name)["statement"]
        self.placed.append(name)
        if statement["rule"]:
            return self._claim(name, self._conditions(name))
        return rf"{escaped(statement['method'])} See Fig.~\ref{{fig:{name}}}.{self._figure(name)}"
