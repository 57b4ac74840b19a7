"""Plain text as TeX that pdfLaTeX sets with its default fonts."""

import re
import unicodedata
from collections.abc import Iterable, Sequence

_GREEK = "αβγδεζηθικλμνξπρστυφχψωΓΔΘΛΞΠΣΦΨΩ"  # those that TeX names
_SYMBOLS = {
    **{character: f"\\{character}" for character in "#%&_"},
    **{character: f"{{{character}}}" for character in "[]*`"},  # these may combine with what stands before them
    **{character: f"${character}$" for character in "<>|"},
    **{letter: f"$\\{unicodedata.name(letter).split()[-1].lower().replace('lamda', 'lambda')}$" for letter in _GREEK},
    "\\": r"$\backslash$",
    "{": r"$\{$",
    "}": r"$\}$",
    "$": r"$\mathdollar$",
    "~": r"$\sim$",
    "^": r"\^{}",
    '"': "{''}",
    "±": r"$\pm$",
    "∞": r"$\infty$",
    "°": r"$^\circ$",
    "♯": r"$\sharp$",
    "…": r"\ldots{}",
    "ß": r"{\ss}",
    "ø": r"{\o}",
    "Ø": r"{\O}",
    "æ": r"{\ae}",
    "Æ": r"{\AE}",
    "œ": r"{\oe}",
    "\N{MICRO SIGN}": r"$\mu$",
    "\N{MINUS SIGN}": "$-$",
    "\N{MULTIPLICATION SIGN}": r"${\times}$",
    "\N{EN DASH}": "{--}",
    "\N{EM DASH}": "{---}",
    "\N{RIGHT SINGLE QUOTATION MARK}": "{'}",
}
_SYMBOLS |= {letter: _SYMBOLS[letter].title() for letter in _GREEK if letter.isupper()}
_ACCENTS = dict(
    zip("\u0300\u0301\u0302\u0303\u0304\u0306\u0307\u0308\u030a\u030b\u030c\u0327", "`'^~=u.\"rHvc", strict=True)
)
_RAISED = "⁻⁰¹²³⁴⁵⁶⁷⁸⁹"
_LOWERED = str.maketrans(_RAISED, "-0123456789")


def _piece(found: re.Match[str]) -> str:
    piece = found[0]
    if piece[0] in _RAISED:
        return f"$^{{{piece.translate(_LOWERED)}}}$"
    if piece in _SYMBOLS:
        return _SYMBOLS[piece]
    if piece == "-":
        return "-{}"  # one of several, which would make a dash
    letter, *marks = list(unicodedata.normalize("NFD", piece))
    if letter.isascii() and letter.isalpha() and len(marks) == 1 and marks[0] in _ACCENTS:
        return f"\\{_ACCENTS[marks[0]]}{{{letter}}}"
    return f"{{[U+{ord(piece):04X}]}}"


def escaped(text: object) -> str:
    """Return text that TeX prints and never obeys. A character that the fonts lack is given by its code."""
    words = " ".join(unicodedata.normalize("NFC", str(text)).split())
    tex = re.sub(f"[{_RAISED}]+|-(?=-)|[^A-Za-z0-9 !'()+,./:;=?@-]", _piece, words)
    return tex.replace(r" $\pm$ ", r"\,$\pm$\,").replace("$$", "${}$")


def listed(words: Iterable[str]) -> str:
    """Join words as in a sentence."""
    *first, last = words
    return f"{', '.join(first)} and {last}" if first else last


def tabular(columns: str, heading: str, rows: Iterable[Sequence[str]]) -> str:
    """Return a table of cells that are TeX already."""
    body = [" & ".join(row) + r" \\" for row in rows]
    return "\n".join(
        [
            rf"\begin{{tabular}}{{{columns}}}",
            r"\toprule",
            rf"{heading} \\",
            r"\midrule",
            *body,
            r"\bottomrule\end{tabular}",
        ]
    )
