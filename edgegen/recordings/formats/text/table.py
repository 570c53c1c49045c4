"""Where the table is in a text file, and how its cells are written."""

import re
from collections import Counter
from dataclasses import dataclass
from itertools import islice, pairwise
from pathlib import Path

from edgegen.errors import EdgegenError
from edgegen.recordings.checks import warn
from edgegen.recordings.formats.text import cells
from edgegen.recordings.formats.text.lines import (
    WHITESPACE,
    batches,
    is_blank,
    is_comment,
    records,
)
from edgegen.recordings.limits import MAX_COLUMNS
from edgegen.recordings.options import ReadOptions, option

_SEPARATORS = ("\t", ";", "|", ",", WHITESPACE)
_SAMPLE_ROWS = 400
_BODY_ROWS = 24
_UNIT = re.compile(
    r"[\[(].*[\])]|[mnuµμk]?(v|s|g|hz|n)|sec(onds)?|counts?|lsb|a\.?u\.?|%|-|units?|"
    r"(deg|rad|°|m)/s.{0,2}|",
    re.I,
)
_NUMBER_WITH_TEXT = re.compile(r"[-+]?\d[\d.,]*(\s.*|[mnuµμ]?[Vvs%g])?")
_DATE = re.compile(r"\d{1,4}[-/.]\d{1,2}[-/.]\d{1,4}")

Row = tuple[int, list[str]]


@dataclass(frozen=True)
class Table:
    """`kinds` has one of "number", "clock", "text" or "empty" for each column."""

    path: Path
    encoding: str | None
    separator: str
    decimal: str | None
    start: int
    preamble: list[str]
    legacy_titles: bool
    above: list[list[str]]
    names: list[str]
    units: list[str]
    kinds: list[str]
    sample: list[list[str]]

    @property
    def width(self) -> int:
        return len(self.kinds)

    @property
    def filled_width(self) -> int:
        return _filled_width(self.kinds)


def _filled_width(kinds: list[str]) -> int:
    return max(index + 1 for index, kind in enumerate(kinds) if kind != "empty")


def _rows(lines: list[str], separator: str, count: int) -> list[Row]:
    filled = (row for row in records(lines, separator) if not is_blank(row[1]))
    return [(index, list(map(cells.clean, row))) for index, row in islice(filled, count)]


def _find_separator(lines: list[str], options: ReadOptions) -> str:
    """The one that makes the most cells numbers."""
    declared = re.match(r'"?sep=(.)', lines[0])
    if options.separator or declared:
        return options.separator or (declared[1] if declared else "")
    filled = list(islice((line for line in lines if re.search(r"\d", line)), _SAMPLE_ROWS))
    body = filled[len(filled) // 2 :][-_BODY_ROWS:]
    # One column: the space in `1.5 mV` separates nothing.
    if all(
        cells.split_quantity(cell)[1] and cells.is_value(cell) for cell in map(cells.clean, body)
    ):
        return ";"

    def score(separator: str) -> float:
        rows = [row[:64] for _, row in _rows(body, separator, _BODY_ROWS)]
        found = [cell for row in rows for cell in row if cell]
        splits = sum(len(row) > 1 for row in rows) * 2 > len(rows)
        return sum(map(cells.is_value, found)) / len(found) if splits and found else 0.0

    best = max(_SEPARATORS, key=score)
    if not score(best):
        return ";"
    if best == "," and all(
        re.fullmatch(r"\s*-?\d+(,\d+([eE][-+]?\d+)?)?\s*", x) for x in filled[1:]
    ):
        return _one_column_or_two(lines, filled, options)
    return best


def _one_column_or_two(lines: list[str], filled: list[str], options: ReadOptions) -> str:
    """Lines such as 12,5 are two whole numbers, or one with a decimal comma."""
    if options.decimal != "auto":
        return ";" if options.decimal == "," else ","
    worded = [line for line in lines[:_SAMPLE_ROWS] if re.search(r"[^\d\s,eE+-]", line)]
    if worded:
        return "," if "," in worded[-1] else ";"
    if any(re.search(r",0\d", line) for line in filled) or (
        len(filled) > 20 and sum(line.startswith("-") for line in filled) > len(filled) // 5
    ):
        raise EdgegenError(
            f"{filled[0].strip()!r} may be one number with a decimal comma, or two numbers. "
            f"Give {option('decimal', ',')} for one, or --decimal . for two."
        )
    return ","


def _kind(column: list[str]) -> str:
    filled = [cell for cell in column if cell]
    present = [cell for cell in filled if not cells.is_missing(cell)][:_BODY_ROWS]
    if not present:
        is_word = all(cell.lower() == "none" for cell in filled)
        return "empty" if not filled else "text" if is_word else "number"
    if sum(map(cells.is_clock, present)) * 2 > len(present):
        return "clock"
    numeric = sum(
        cells.is_value(cell) or bool(_NUMBER_WITH_TEXT.fullmatch(cell) and not _DATE.match(cell))
        for cell in present
    )
    return "number" if numeric * 2 >= len(present) else "text"


def _kinds(rows: list[list[str]], width: int) -> list[str]:
    return [_kind([row[index] for row in rows if index < len(row)]) for index in range(width)]


def _valued_columns(kinds: list[str]) -> list[int]:
    return [index for index, kind in enumerate(kinds) if kind in ("number", "clock")]


def _is_data(row: list[str], numeric: list[int]) -> bool:
    if is_comment(row):
        return False
    values = sum(cells.is_value(row[i]) for i in numeric if i < len(row))
    marks = sum(bool(row[i]) and cells.is_missing(row[i]) for i in numeric if i < len(row))
    words = sum(bool(row[i]) for i in numeric if i < len(row)) - values - marks
    all_missing = marks == len(numeric) and "-" not in row  # A row of dashes is one of units.
    return (values > words or all_missing) and len(row) * 2 > numeric[-1]


def _is_header(row: list[str], kinds: list[str]) -> bool:
    numeric = _valued_columns(kinds)
    named = sum(bool(row[i]) and not cells.is_value(row[i]) for i in numeric if i < len(row))
    return named * 2 >= len(numeric) and len(row) > numeric[-1]


def _first_data_row(rows: list[list[str]], kinds: list[str]) -> int:
    """A damaged first row counts as data, where it is reported, and not as a title."""
    numeric = _valued_columns(kinds)

    def starts_data(row: list[str], following: list[str]) -> bool:
        # A row with no values may also lie between a title and the header.
        return _is_data(row, numeric) and (
            any(map(cells.is_value, row)) or _is_data(following, numeric)
        )

    pairs = enumerate(pairwise(rows + rows[-1:]) if numeric else ())
    first = next((n for n, pair in pairs if starts_data(*pair)), None)
    if first is None:
        example = f", such as {', '.join(rows[-1])[:40]!r}" if len(rows) > 1 else ""
        raise EdgegenError(
            f"It has no rows of plain numbers, only text{example}. Check the export, or say how "
            f"to read it with {option('separator')} and --skip-rows."
        )
    if first < 2 or not _is_header(rows[first - 2], kinds):
        return first
    header, before = rows[first - 2 : first]
    has_number = any(cells.is_value(c) or re.search(r" -?\d+[.,]\d+$", c) for c in before)
    damaged = has_number and len(before) == len(kinds) and not is_comment(before)
    return first - (damaged and not any(map(cells.is_value, header)))


def _is_numbered_header(rows: list[Row], first: int) -> bool:
    """Whether the first data row is 0,1,2...: the column names that pandas makes up."""

    def counts_up(row: list[str]) -> bool:
        numbers = [int(cell) for cell in row if re.fullmatch("[0-9]{1,4}", cell)]
        enough = len(numbers) >= max(3 - (row[0] == ""), sum(map(cells.is_value, row)))
        return enough and all(b == a + 1 for a, b in pairwise(numbers))

    row = rows[first][1]
    from_zero = "0" in row[:2] or ("1" in row[:2] and "4" in row)
    return (
        len(rows) > first + 20
        and from_zero
        and counts_up(row)
        and not counts_up(rows[first + 1][1])
    )


def _uncommented(row: list[str]) -> list[str]:
    """`numpy.savetxt` writes the header as a comment."""
    if not is_comment(row):
        return row
    first = row[0].lstrip("#%/ ")
    return [first, *row[1:]] if first else row[1:] or [""]


def _find_header(above: list[list[str]], kinds: list[str]) -> tuple[list[str], list[str]]:
    """The column names and units, from the rows just above the data."""
    rows = [row for row in above if not row[0].startswith(("```", "sep="))]
    units: list[str] = []
    if len(rows) > 1 and all(map(_UNIT.fullmatch, rows[-1])) and _is_header(rows[-2], kinds):
        units = [cell.strip("[]()-") for cell in rows.pop()]
    for row in (_uncommented(rows[-1]), rows[-1]) if rows else ():
        if _is_header(row, kinds) and not (is_comment(rows[-1]) and any(row[len(kinds) :])):
            return row, units
    return [], []


def _column_units(names: list[str], stated: list[str], rows: list[Row], width: int) -> list[str]:
    """From the column's name, or else the row of units, or else its numbers."""
    units = (stated + [""] * width)[:width]
    for position in range(width):
        column = (row[position] for _, row in rows[:_BODY_ROWS] if position < len(row))
        typed = next(filter(None, (cells.split_quantity(cell)[1] for cell in column)), "")
        titled = cells.split_unit(names[position])[1] if position < len(names) else ""
        units[position] = titled or units[position] or typed
    return units


def _find_decimal(
    path: Path, rows: list[Row], numeric: list[int], separator: str, options: ReadOptions
) -> str | None:
    if options.decimal != "auto":
        return options.decimal
    marked = (row[i] for _, row in rows for i in numeric if i < len(row) and not row[i].isdigit())
    mark, doubtful = cells.decimal_evidence(
        islice((c for c in marked if c[1:].strip("0123456789")), 2000)
    )
    if mark or doubtful is None:
        return mark
    if "," in doubtful or separator == ";":
        line = next(index for index, row in rows if doubtful in row) + options.skip_rows + 1
        raise EdgegenError(
            f"In line {line}, the mark in {doubtful!r} may be a decimal one or may separate "
            f"thousands. Name the decimal mark with {option('decimal', ',')} or --decimal ."
        )
    if separator != ",":
        warn(
            f"{path}: the point in {doubtful!r} is read as a decimal mark. "
            f"If it separates thousands, give {option('decimal', ',')}."
        )
    return "."


def _head(path: Path, options: ReadOptions) -> list[str]:
    lines: list[str] = []
    to_skip = options.skip_rows
    for batch in batches(path, options.encoding):
        lines, to_skip = batch[to_skip:], max(0, to_skip - len(batch))
        if lines:
            break
    start = "".join(lines[:_SAMPLE_ROWS])[:4096]
    if len(re.findall("[\0-\x08\x0e-\x19]", start)) > 4 + len(start) // 16:
        raise EdgegenError(
            "It is neither text nor a format that edgegen knows. Export it as CSV, or name its "
            f"format with {option('format')}."
        )
    return lines or [""]


def find_table(path: Path, options: ReadOptions) -> Table:
    lines = _head(path, options)
    separator = _find_separator(lines, options)
    rows = _rows(lines, separator, _SAMPLE_ROWS)
    valued = [row for _, row in rows if not is_comment(row) and any(map(cells.is_value, row[:64]))]
    body = valued[len(valued) // 2 :]
    width = Counter(map(len, body)).most_common(1)[0][0] if body else 0
    if width > MAX_COLUMNS:
        raise EdgegenError(
            f"It has {width:,} columns, over the limit of {MAX_COLUMNS:,}. "
            "Save it with one sample to a row and one channel to a column."
        )
    kinds = _kinds(body, width)
    first = _first_data_row([row for _, row in rows], kinds)
    above = [row for _, row in rows[:first]]
    names, units = _find_header(above, kinds)
    if not names and _is_numbered_header(rows, first):
        names = [f"column{c}" if c.isdigit() else c for c in rows[first][1]]
        first += 1
        warn(
            f"{path}: the first row counts the columns, so it is taken as their names. "
            "If it is a sample, add a row of names above it."
        )
    data = [row for row in rows[first:] if not is_comment(row[1])]
    sample = [row for _, row in data]
    width = max(width, len(sample[0]) if len(names) >= len(sample[0]) else 0)
    kinds = _kinds(sample[len(sample) // 2 :] + sample[: len(sample) // 2], width)
    if "number" not in kinds:
        raise EdgegenError("No column holds numbers. Check the export.")
    numeric = [index for index, kind in enumerate(kinds) if kind == "number"]
    units = _column_units(names, units, data, width)
    for row in sample:
        row[:width] = map(cells.without_unit, row, units)
    return Table(
        path=path,
        encoding=options.encoding,
        separator=separator,
        decimal=_find_decimal(path, data, numeric, separator, options),
        start=options.skip_rows + rows[first][0],
        preamble=[cells.clean(line) for line in lines[: rows[first][0]]],
        legacy_titles=any(map(cells.UNDECODED.search, lines[: rows[first][0]])),
        above=above,
        names=(names + [""] * width)[:width] if names else [],
        units=units,
        kinds=kinds,
        sample=[(row + [""] * width)[:width] for row in sample],
    )
