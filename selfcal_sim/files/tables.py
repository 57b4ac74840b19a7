"""Text tables: those that hold only numbers, and those whose columns go by name."""

import csv
import re
import unicodedata
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from selfcal_sim.base import limits
from selfcal_sim.base.arrays import Array
from selfcal_sim.base.faults import InputError
from selfcal_sim.files.text import SAVE_AS_UTF8, UNDECODED, file_format, read_text_marking_undecoded, unsupported_format

SPACES = " "  # as a separator: any run of spaces and tabs
BLANKS = frozenset({"", "na", "n/a", "#n/a", "null", "none", "-", "--", "\u2013", "\u2014"})

_OTHER_SPELLINGS = str.maketrans({"\u2212": "-", "\u2013": "-", "d": "e", "D": "e", ",": ".", "\u221e": "inf"})
_QUOTED_OR_BARE = re.compile(r'"([^"]*)"|(\S+)')
_MAYBE_THOUSANDS = re.compile(r"[-+]?[1-9]\d{0,2},\d{3}")
# A spreadsheet's error values start with #, but they are damaged cells and not comments.
_HASH = r"#(?!N/A|NV\b|NAME\?|[A-Z/0]+!)"
_COMMENT = re.compile(rf"(?:{_HASH}|(?<!\S)[%!]|//).*")
_COMMENT_LINE = re.compile(rf"\s*{_HASH}")
_UNIT = re.compile(r"[(\[].*[)\]]|-*|m_?(sun|sol)|solmass|kg|[kmg]?pc|rad|deg|s", re.IGNORECASE)
_LEADING_COMMENT_MARK = re.compile(r"^\s*(?:#|%|!|//)+ *")
_STARTS_LIKE_A_NUMBER = re.compile(r"[-+]?\.?\d")
_NUMBER_IN_TEXT = re.compile(r"\d+(?:[.,]\d*)?(?:e[-+]?\d+)?", re.IGNORECASE)
_SUMMARY = re.compile(r"(totals?|sum|mean|average|median|min(imum)?|max(imum)?)\b", re.IGNORECASE)
_SEPARATORS = (",", ";", "\t", "|", SPACES)
_LINES_SAMPLED = 200


def split_cells(line: str, separator: str) -> list[str]:
    """Return the cells of one line, without their quotes and padding."""
    if '"' not in line:
        cells = line.split(None if separator == SPACES else separator)
    elif separator == SPACES:
        cells = [quoted or bare for quoted, bare in _QUOTED_OR_BARE.findall(line)]
    else:
        try:
            cells = next(csv.reader([line], delimiter=separator, skipinitialspace=True))
        except csv.Error:
            cells = [line]
    return [cell.strip() for cell in cells]


def without_trailing_blanks(cells: list[str]) -> list[str]:
    """Drop the empty cells that trailing separators leave."""
    end = len(cells)
    while end and not cells[end - 1]:
        end -= 1
    return cells[:end]


def parse_number(cell: str) -> float | None:
    """Return the number in a cell, or None. A comma is a decimal mark; see `comma_doubt`."""
    try:
        return float(cell)
    except ValueError:
        pass
    try:
        # Spreadsheets put an apostrophe before a number that is stored as text.
        return float(unicodedata.normalize("NFKC", cell).strip("'").translate(_OTHER_SPELLINGS))
    except ValueError:
        return None


def why_not_a_number(cell: str) -> str:
    """Return the cause to give for a cell that `parse_number` refused."""
    if UNDECODED in cell:
        return SAVE_AS_UTF8
    if not cell:
        return "the cell is empty"
    grouped = re.fullmatch(r"[-+]?\d{1,3}([ ,.'\u2019]\d{3})+([.,]\d*)?", cell)
    return f"{cell[:40]!r} is not a number" + ("; remove the thousands separators" if grouped else "")


def comma_doubt(cells: Sequence[str]) -> tuple[int, str] | None:
    """Return the index of a number whose comma may not be a decimal mark and the cause, or None."""
    with_comma = [index for index, cell in enumerate(cells) if "," in cell]
    if not with_comma:
        return None
    first = with_comma[0]
    fix = "write numbers with a decimal point and no thousands separators"
    if with_point := next((cell for cell in cells if "." in cell), None):
        return first, f"'{cells[first]}' has a comma but '{with_point}' has a point; {fix}"
    if all(_MAYBE_THOUSANDS.fullmatch(cells[index]) for index in with_comma):
        return first, f"the comma in '{cells[first]}' may mark decimals or thousands; {fix}"
    return None


@dataclass(frozen=True, eq=False)
class NumberTable:
    """A table of numbers. `header` is empty unless a line above the data names every column."""

    path: Path
    preamble: list[str]  # the lines above the data
    header: list[str]
    values: Array  # (rows, columns)
    lines: Array  # (rows,) line numbers, from 1

    def refuse(self, faulty: Array | np.bool, cause: str) -> None:
        """Raise an InputError at the first row where `faulty` (rows,) is true, if there is one."""
        if faulty.any():
            raise InputError(f"{self.path}, line {self.lines[faulty.argmax()]}: {cause}")


@dataclass(frozen=True, eq=False)
class NamedTable:
    """A table with a header, its cells still as text."""

    path: Path
    preamble: list[str]  # the lines above the header, and the comments between it and the first row
    header: list[str]
    rows: list[list[str]]
    lines: list[int]  # line numbers, from 1
    commented_out: list[int]  # the numbers of comment lines that have the shape of a row

    def numbers(self, columns: Sequence[int]) -> Array:
        """Return the values (rows, columns) of the given columns, NaN where a cell is blank."""
        cells = [row[column] for row in self.rows for column in columns]
        cells = ["nan" if cell.lower() in BLANKS else cell for cell in cells]
        return _parse_cells(self.path, cells, self.lines, [f"'{self.header[index]}'" for index in columns])


def read_number_table(path: Path) -> NumberTable:
    """Read a table of two or more columns of numbers, with any titles, header and comments around it."""
    lines = _table_lines(path)
    contents = [_COMMENT.sub("", line) for line in lines]
    separator = _separator_of_numbers(path, [content for content in contents if content.strip()])
    rows = {
        number: cells
        for number, content in enumerate(contents, start=1)
        if (cells := without_trailing_blanks(split_cells(content, separator)))
    }
    margin = min(next(i for i, cell in enumerate(cells) if cell) for cells in rows.values())
    rows = _data_rows({number: cells[margin:] for number, cells in rows.items()})
    numbers, width = list(rows), _usual_width(rows)
    for number, cells in rows.items():
        if len(cells) != width:
            raise InputError(
                f"{path}, line {number}: expected {width} numbers, as in the other rows, "
                f"but found {lines[number - 1].strip()[:60]!r}"
            )
    flat = [cell for cells in rows.values() for cell in cells]
    values = _parse_cells(path, flat, numbers, [str(column + 1) for column in range(width)])
    preamble = [line for line in lines[: numbers[0] - 1] if line.strip()]
    return NumberTable(path, preamble, _header(preamble, separator, margin, width), values, np.array(numbers))


def read_named_table(path: Path, is_known: Callable[[str], bool]) -> NamedTable:
    """Read a table whose header is the line near the top with most names that `is_known` accepts."""
    lines = _table_lines(path)
    header_line, separator, header = _find_header(path, lines, is_known)
    separator = _separator_of_rows(lines[header_line : header_line + _LINES_SAMPLED], separator, len(header))
    table = NamedTable(path, lines[: header_line - 1], header, [], [], [])
    for number, cells in _records(path, lines, header_line, separator):
        if not any(cells):
            continue
        fits = len(without_trailing_blanks(cells)) <= len(header) <= len(cells)
        if _COMMENT_LINE.match(lines[number - 1]):
            units = split_cells(_LEADING_COMMENT_MARK.sub("", lines[number - 1]), separator)
            if not table.rows and len(units) == len(header) and all(map(_UNIT.fullmatch, units)):
                header[:] = map(_with_unit, header, units)
                continue
            table.commented_out.extend([number] if fits else [])
            table.preamble.extend([] if table.rows else [lines[number - 1]])
        elif fits and not table.rows and all(map(_UNIT.fullmatch, cells)):
            header[:] = map(_with_unit, header, cells)
        elif fits:
            table.rows.append(cells)
            table.lines.append(number)
        else:
            hint = "; is a comma used as a decimal mark?" * (separator == "," and len(cells) > len(header))
            raise InputError(
                f"{path}, line {number}: has {len(cells)} cells, but the header on line {header_line} "
                f"has {len(header)}{hint}"
            )
    return table


def _table_lines(path: Path) -> list[str]:
    if (name := file_format(path, limits.TABLE_BYTES)) not in ("text", "ECSV"):
        raise unsupported_format(path, name, "plain text or CSV")
    return read_text_marking_undecoded(path).split("\n")


def _with_unit(name: str, cell: str) -> str:
    """Move a unit from a row of units into its column's name."""
    unit = cell.strip("()[]- ")
    return f"{name} ({unit})" if unit else name


def _parse_cells(path: Path, cells: list[str], lines: Sequence[int], columns: Sequence[str]) -> Array:
    """Convert cells, given row after row, into an array (lines, columns)."""
    values = [parse_number(cell) for cell in cells]
    fault = comma_doubt(cells)
    if None in values:
        index = values.index(None)
        fault = index, why_not_a_number(cells[index])
    if fault:
        row, column = divmod(fault[0], len(columns))
        raise InputError(f"{path}, line {lines[row]}, column {columns[column]}: {fault[1]}")
    return np.array(values, dtype=float).reshape(len(lines), len(columns))


def _all_numbers(cells: list[str]) -> bool:
    filled = [cell for cell in cells if cell]
    return len(filled) >= 2 and all(parse_number(cell) is not None for cell in filled)


def _separator_of_numbers(path: Path, contents: list[str]) -> str:
    """Return the separator that turns most lines into numbers."""
    if not contents:
        raise InputError(f"{path}: holds no data")
    sample = contents[:: 1 + len(contents) // _LINES_SAMPLED]
    votes = {
        separator: sum(_all_numbers(split_cells(line, separator)) for line in sample)
        for separator in (";", "|", ",", SPACES)
    }
    best = max(votes, key=votes.__getitem__)
    if not votes[best]:
        example = contents[len(contents) // 2].strip()[:60]
        raise InputError(f"{path}: found no rows of two or more numbers and nothing else; one line reads {example!r}")
    return best


def _data_rows(rows: dict[int, list[str]]) -> dict[int, list[str]]:
    """Drop the titles above the data and the notes below, and keep all that lies between."""
    width = _usual_width(rows)
    numbers = list(rows)
    first = next(number for number in numbers if _is_data(rows[number], width))
    last = next(number for number in reversed(numbers) if _is_data(rows[number], width))
    top, bottom = rows[first], rows[last]
    while _is_damaged_row(rows.get(first - 1), top):
        first -= 1
    while _is_damaged_row(rows.get(last + 1), bottom):
        last += 1
    return {number: cells for number, cells in rows.items() if first <= number <= last}


def _is_damaged_row(cells: list[str] | None, row: list[str]) -> bool:
    """Tell a damaged row at the edge of the data from a title or note, by numbers like those of the nearest `row`."""
    if not cells or _SUMMARY.match(cells[0]):
        return False
    # Whole numbers also stand in titles, such as "Run 3".
    if len(cells) == len(row) and any(_alike(a, b) for a, b in zip(cells, row, strict=True) if not a.isdigit()):
        return True
    numbers = _NUMBER_IN_TEXT.findall(" ".join(cells))
    return len(numbers) == len(row) and not all(map(str.isdigit, numbers)) and all(map(_alike, numbers, row))


def _alike(cell: str, other: str) -> bool:
    """Tell whether two cells hold numbers that could follow each other in one column."""
    a, b = parse_number(cell), parse_number(other)
    return a is not None and b is not None and abs(b) / 1e6 <= abs(a) <= abs(b) * 1e6


def _usual_width(rows: dict[int, list[str]]) -> int:
    widths = [len(cells) for cells in rows.values() if any(map(_STARTS_LIKE_A_NUMBER.match, cells))]
    counts = np.bincount(widths or [len(cells) for cells in rows.values()])
    return int(np.flatnonzero(counts == counts.max())[-1])


def _is_data(cells: list[str], width: int) -> bool:
    """Tell a row, even a damaged one, from a title."""
    numeric = [parse_number(cell) is not None for cell in cells if cell]
    if all(numeric) or (numeric[0] and len(cells) == width):
        return True
    starts_with_a_word = cells[0][:1].isalpha() and cells[0].lower() not in BLANKS
    return any(numeric) and (2 * sum(numeric) > len(cells) or (len(cells) == width and not starts_with_a_word))


def _header(preamble: list[str], separator: str, margin: int, width: int) -> list[str]:
    """Return the names in the last line above the data that has one for each column."""
    for line in reversed(preamble):
        line = _LEADING_COMMENT_MARK.sub("", line)
        for names in (
            split_cells(line, "\t" if separator == SPACES else separator)[margin:],
            re.split(r"\s{2,}", line.strip()),
            split_cells(line, ","),
            re.split(r"\s+(?![\s(\[])", line.strip()),  # a unit in brackets stays with its name
        ):
            names = [name.strip('"') for name in without_trailing_blanks(names)]
            if len(names) == width and any(character.isalpha() for character in line):
                return names
    return []


def _find_header(path: Path, lines: list[str], is_known: Callable[[str], bool]) -> tuple[int, str, list[str]]:
    """Return the header's line number, the separator and the names."""
    candidates = []
    for number, line in enumerate(lines[:_LINES_SAMPLED], start=1):
        bare = _LEADING_COMMENT_MARK.sub("", line)
        for separator in _SEPARATORS:
            names = without_trailing_blanks(split_cells(bare, separator))
            known = sum(map(is_known, names))
            # A comment that lists the columns yields to a real header.
            candidates.append(((known >= 2 and bare == line, known), number, separator, names))
    (_, known), number, separator, names = max(candidates, key=lambda candidate: candidate[0])
    if known:
        return number, separator, names
    first = next((line.strip() for line in lines if line.strip()), None)
    if first is None:
        raise InputError(f"{path}: holds no data")
    raise InputError(f"{path}: found no header with known column names; the file starts {first[:60]!r}")


def _separator_of_rows(lines: list[str], of_header: str, width: int) -> str:
    """Return the header's separator, unless no row has it and another gives every row `width` cells."""
    rows = [line for line in lines if line.strip() and not _COMMENT_LINE.match(line)]
    if any(len(split_cells(row, of_header)) > 1 for row in rows):
        return of_header
    fitting = (mark for mark in _SEPARATORS if rows and len(split_cells(rows[0], mark)) == width)
    return next(fitting, of_header)


def _records(path: Path, lines: list[str], header_line: int, separator: str) -> Iterator[tuple[int, list[str]]]:
    """Yield the line number and cells of each record below the header. A quoted cell may span lines."""
    index = header_line
    while index < len(lines):
        line, number = lines[index], index + 1
        if separator == SPACES or line.count('"') % 2 == 0 or _COMMENT_LINE.match(line):
            yield number, split_cells(line, separator)
            index += 1
            continue
        rest = (lines[later] + "\n" for later in range(index, len(lines)))
        reader = csv.reader(rest, delimiter=separator, skipinitialspace=True, strict=True)
        try:
            yield number, [cell.strip() for cell in next(reader)]
        except csv.Error:
            raise InputError(f"{path}, line {number}: a quotation mark is not closed") from None
        index += reader.line_num
