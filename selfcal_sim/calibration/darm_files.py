"""Control loops from files: a pyDARM model with the files that it names, or a table of transfer functions."""

import configparser
import os
import re
import warnings
from collections.abc import Callable, Iterator
from functools import lru_cache
from pathlib import Path
from typing import Annotated, Any

import numpy as np
from pydantic import AfterValidator

from selfcal_sim.base import limits
from selfcal_sim.base.arrays import Array
from selfcal_sim.base.faults import InputError, misspelt, suggestion
from selfcal_sim.base.settings import InputFile
from selfcal_sim.calibration.darm import STAGES, ControlLoop, Spring
from selfcal_sim.files.tables import NamedTable, read_named_table
from selfcal_sim.files.text import file_format, once_per_file, read_text, read_text_marking_undecoded
from selfcal_sim.files.writing import write_text

_NEEDED_SECTIONS = ("sensing", "digital", "actuation")
_SECTIONS = (*_NEEDED_SECTIONS, "actuation_x_arm", "actuation_y_arm")
_SECTION_LINE = re.compile(rf"^\s*\[({'|'.join(_SECTIONS)}|metadata|interferometer)\]", re.MULTILINE | re.IGNORECASE)
_TABULATED = 1.0, 8192.0, 1000  # Hz, up to the Nyquist frequency of LIGO's digital filters, and the rows to start with
_TOLERANCE = 1e-5  # of an interpolated share of R
_MOST_REFINEMENTS = 8

_FUNCTIONS = ("sensing", "digital", *STAGES)
_PARTS = {"re": "re", "real": "re", "im": "im", "imag": "im", "mag": "mag", "magnitude": "mag", "abs": "mag"}
_PARTS |= {"phase": "phase", "phase_deg": "phase_deg", "phase_rad": "phase_rad"}
_SPRING = ("spring_hz", "spring_q", "pro_spring")
_COLUMNS = {f"{name}_{typed}": f"{name}_{part}" for name in _FUNCTIONS for typed, part in _PARTS.items()}
_COLUMNS |= {f"{name}{unit}": "frequency" for name in ("frequency", "freq", "f") for unit in ("", "_hz")}
_COLUMNS |= {name: name for name in ("cavity_pole_hz", *_SPRING)}


def _pydarm_settings(path: Path, _: None) -> dict[str, dict[str, str]] | None:
    """Return the sections of a pyDARM model as pyDARM reads them, or None for another kind of file."""
    if file_format(path, limits.TABLE_BYTES) != "text" or not _SECTION_LINE.search(read_text_marking_undecoded(path)):
        return None
    marks = ("#",)
    parser = configparser.ConfigParser(
        comment_prefixes=marks, inline_comment_prefixes=marks, interpolation=configparser.ExtendedInterpolation()
    )
    try:
        parser.read_string(read_text(path), source=path.name)
        sections = {name: dict(parser[name]) for name in parser.sections()}
    except configparser.Error as fault:
        raise InputError(f"{path}: {' '.join(str(fault).split())[:300]}") from None
    if missing := [name for name in _NEEDED_SECTIONS if name not in sections]:
        raise InputError(f"{path}: a pyDARM model also needs the section [{missing[0]}]")
    return sections


_settings_of = once_per_file(_pydarm_settings)


def _places(path: Path, sections: dict[str, dict[str, str]], name: str) -> list[Path]:
    """Return where a file that a model names may be: where pyDARM looks, and then beside the model."""
    root = os.environ.get("CAL_DATA_ROOT", sections.get("metadata", {}).get("cal_data_root", ""))
    folders = [Path(root)] if root else []
    folders = [*(path.parent / folder for folder in folders), *(folder.absolute() for folder in folders), path.parent]
    return list(dict.fromkeys([*(folder / name for folder in folders), path.parent / Path(name).name]))


def _find(places: list[Path]) -> Path | None:
    return next((place for place in places if os.path.isfile(place)), None)  # noqa: PTH113 (it takes any name)


def files_named_by(path: Path) -> list[Path]:
    """Return the filter and suspension files that a pyDARM model's loop depends on. A table has none."""
    sections = _settings_of(path, None) or {}
    values = [value for name in _SECTIONS for key, value in sections.get(name, {}).items() if key.endswith("_file")]
    names = dict.fromkeys(name.strip() for value in values for name in value.split(",") if name.strip())
    return [found for name in names if (found := _find(_places(path, sections, name)))]


def _pydarm_model(path: Path, sections: dict[str, dict[str, str]]) -> Any:
    import matplotlib  # slow to import

    try:
        with matplotlib.rc_context():  # importing pyDARM changes the style of all figures
            from pydarm.darm import DARMModel
    except ImportError as fault:
        raise InputError(
            f"{path}: reading a pyDARM model needs the extra `darm`: pip install 'selfcal-sim[darm]' ({fault}). "
            "A table of the loop's transfer functions needs no extra"
        ) from None

    def locate(*parts: str) -> str:
        name = str(Path(*parts))
        if found := _find(places := _places(path, sections, name)):
            return str(found)
        raise InputError(f"{path}: names the file {name}, which is not at {' or '.join(map(str, places))}")

    # The values are already interpolated, and pyDARM would do that again.
    own = {name: {key: value.replace("$", "$$") for key, value in keys.items()} for name, keys in sections.items()}
    model = DARMModel({name: keys for name, keys in own.items() if name in _SECTIONS})
    for part in filter(None, (model.sensing, model.digital, model.actuation.xarm, model.actuation.yarm)):
        part.dpath = locate  # pyDARM's own goes by the working directory
    return model


def _tabulated(label: str, terms_at: Callable[[Array], Array]) -> tuple[Array, Array]:
    """Return frequencies (N,) in Hz and R's terms (4, N), with rows added about resonances until they interpolate."""
    frequencies = np.geomspace(*_TABULATED)
    terms = terms_at(frequencies)
    for _ in range(_MOST_REFINEMENTS):
        between = np.geomspace(frequencies[:-1], frequencies[1:], 5, axis=1)[:, 1:-1].ravel()
        exact = terms_at(between)
        misfits = np.abs(ControlLoop(label, frequencies, terms).shares(between) - exact / exact.sum(axis=0))
        added = (misfits.reshape(4, -1, 3).max(axis=(0, 2)) > _TOLERANCE).repeat(3)
        if not added.any():
            break
        frequencies, rows = np.unique(np.append(frequencies, between[added]), return_index=True)
        terms = np.hstack([terms, exact[:, added]])[:, rows]
    return frequencies, terms


def _from_pydarm(path: Path, sections: dict[str, dict[str, str]]) -> ControlLoop:
    def terms_at(frequencies: Array) -> Array:
        stages = [model.actuation.stage_super_actuator(frequencies, stage.upper()) for stage in STAGES]
        driven = model.digital.compute_response(frequencies) * np.array(stages)
        terms = np.vstack([1 / model.sensing.compute_sensing(frequencies), driven])
        if not np.isfinite(terms).all():
            raise InputError(f"{path}: the loop's response is not finite; check the gains and the spring's Q")
        return terms

    try:
        with warnings.catch_warnings(action="ignore"):
            model = _pydarm_model(path, sections)
            model.actuation.compute_actuation(np.array([100.0]))  # refuses a top stage, which pyDARM lacks
            frequencies, terms = _tabulated(path.name, terms_at)
        sensing = model.sensing
        spring = Spring(sensing.detuned_spring_frequency, sensing.detuned_spring_q, bool(sensing.is_pro_spring))
    except InputError:
        raise
    except Exception as fault:  # pyDARM checks nothing, so a model's fault may raise anything
        cause = repr(fault)[:300]
        if isinstance(fault, AttributeError):
            cause = f"the key `{fault.name}` is missing"
        elif isinstance(fault, KeyError) and re.fullmatch(r"'\w+'", str(fault)):
            cause = f"there is no filter bank or section {fault}"
        raise InputError(f"{path}: pyDARM cannot work out this model: {cause}") from None
    pole = sensing.coupled_cavity_pole_frequency
    return ControlLoop(path.name, frequencies, terms, pole, spring if spring.frequency else None)


def _plain(name: str) -> str:
    """Return a column's name in lower case, with underscores between its words and before its unit."""
    return "_".join(re.findall(r"[^\W_]+", name.lower()))


def _columns(table: NamedTable) -> dict[str, Array]:
    """Return the known columns. One that may be a term of the loop is never passed over."""
    places: dict[str, int] = {}
    for index, typed in enumerate(table.header):
        name = _plain(typed)
        if name in _COLUMNS and places.setdefault(_COLUMNS[name], index) != index:
            raise InputError(f"{table.path}: two columns give {_COLUMNS[name]}")
        is_function = name.startswith(_FUNCTIONS) or name.endswith(tuple(f"_{part}" for part in _PARTS))
        if name not in _COLUMNS and (is_function or name.startswith(("cavity", "spring")) or misspelt(name, _COLUMNS)):
            choices = [f"{function}_{part}" for function in _FUNCTIONS for part in ("re", "im")]
            hint = suggestion(name, [*choices, "cavity_pole_hz", *_SPRING])
            raise InputError(f"{table.path}: unknown column '{typed}'. {hint}")
    if "frequency" not in places:
        raise InputError(f"{table.path}: needs a column `frequency`, in Hz")
    return dict(zip(places, table.numbers(list(places.values())).T, strict=True))


def _refuse_rows(table: NamedTable, faulty: Array, cause: str) -> None:
    if faulty.any():
        raise InputError(f"{table.path}, line {table.lines[faulty.argmax()]}: {cause}")


def _function(table: NamedTable, columns: dict[str, Array], name: str) -> Array | None:
    """Return a transfer function (N,) from its two columns, or None if it has none."""
    parts = {part: columns[f"{name}_{part}"] for part in _PARTS if f"{name}_{part}" in columns}
    if not parts:
        return None
    if set(parts) not in ({"re", "im"}, {"mag", "phase_deg"}, {"mag", "phase_rad"}):
        raise InputError(
            f"{table.path}: give `{name}_re` with `{name}_im`, or `{name}_mag` with `{name}_phase_deg` or "
            f"`{name}_phase_rad`; the table has {', '.join(f'{name}_{part}' for part in parts)}"
        )
    _refuse_rows(table, ~np.isfinite(sum(parts.values())) & (columns["frequency"] != 0), f"`{name}` has no number")
    if "re" in parts:
        return parts["re"] + 1j * parts["im"]
    _refuse_rows(table, parts["mag"] < 0, f"`{name}_mag` is negative; give the magnitude itself, not decibels")
    return parts["mag"] * np.exp(1j * (parts["phase_rad"] if "phase_rad" in parts else np.radians(parts["phase_deg"])))


def _constants(table: NamedTable, columns: dict[str, Array]) -> Iterator[tuple[str, float]]:
    """Yield the cavity's constants. Each stands in one row of its column, or is the same in several."""
    for name in ("cavity_pole_hz", *_SPRING):
        if (given := ~np.isnan(values := columns.get(name, np.zeros(0)))).any():
            value = float(values[given][0])
            _refuse_rows(table, given & (values != value), f"`{name}` is one number, and is {value:g} in another row")
            allowed = {"pro_spring": value in (0, 1), "spring_hz": np.isfinite(value), "spring_q": abs(value) > 0}
            _refuse_rows(table, given & (not allowed.get(name, 0 < value < np.inf)), f"`{name}` cannot be {value:g}")
            yield name, value


def _from_table(path: Path) -> ControlLoop:
    table = read_named_table(path, lambda name: _plain(name) in _COLUMNS)
    columns = _columns(table)
    frequencies, constants = columns["frequency"], dict(_constants(table, columns))
    _refuse_rows(table, ~np.isfinite(frequencies) | (frequencies < 0), "the frequency is missing or negative")
    sensing, digital, *stages = (_function(table, columns, name) for name in _FUNCTIONS)
    if sensing is None or all(stage is None for stage in stages):
        raise InputError(f"{path}: needs the columns of `sensing`, and of at least one of {', '.join(STAGES)}")
    if constants.get("spring_hz", len(constants.keys() & _SPRING)) and not constants.keys() >= set(_SPRING):
        raise InputError(f"{path}: a spring needs all of {', '.join(_SPRING)}")
    driven = np.array([0 * sensing if stage is None else stage for stage in stages])
    with np.errstate(all="ignore"):
        terms = np.vstack([1 / sensing, driven if digital is None else digital * driven])
        finite = np.isfinite(terms / terms.sum(axis=0)).all(axis=0)
    _refuse_rows(table, ~finite & (frequencies > 0), "`sensing` or the whole response is zero")
    distinct, rows, first = np.unique(frequencies, return_index=True, return_inverse=True)
    differs = (terms != terms[:, rows[first]]).any(axis=0) & (frequencies > 0)
    _refuse_rows(table, differs, "an earlier row has this frequency and other values; were the frequencies rounded?")
    if len(rows := rows[distinct > 0]) < 4:
        raise InputError(f"{path}: needs rows at four frequencies or more")
    spring = None
    if constants.get("spring_hz"):
        spring = Spring(constants["spring_hz"], constants["spring_q"], bool(constants["pro_spring"]))
    return ControlLoop(path.name, frequencies[rows], terms[:, rows], constants.get("cavity_pole_hz"), spring)


@lru_cache(maxsize=limits.DETECTORS)
def _loop(path: Path, _versions: tuple[Any, ...]) -> ControlLoop:
    sections = _settings_of(path, None)
    return _from_pydarm(path, sections) if sections else _from_table(path)


def read_loop(path: Path) -> ControlLoop:
    """Read a pyDARM model or a table, whichever the file holds. It is read again only if one of its files changes."""
    states = [(file, file.stat()) for file in (path, *files_named_by(path))]
    return _loop(path, tuple((file, state.st_size, state.st_mtime_ns, state.st_ctime_ns) for file, state in states))


def _readable(path: Path) -> Path:
    read_loop(path)
    return path


LoopFile = Annotated[InputFile, AfterValidator(_readable)]


def write_loop_table(path: Path, loop: ControlLoop) -> None:
    """Write a loop as a table that `read_loop` takes. Its stages include the digital filter."""
    columns: dict[str, Any] = {"frequency": loop.frequencies}
    for name, function in zip(("sensing", *STAGES), (1 / loop.terms[0], *loop.terms[1:]), strict=True):
        columns |= {f"{name}_re": function.real, f"{name}_im": function.imag}
    columns |= {"cavity_pole_hz": loop.cavity_pole} if loop.cavity_pole else {}
    columns |= dict(zip(_SPRING, loop.spring, strict=True)) if loop.spring else {}
    rows = (
        ",".join(f"{value:.12g}" for value in row) for row in np.column_stack(np.broadcast_arrays(*columns.values()))
    )
    write_text(path, "\n".join([",".join(columns), *rows, ""]))
