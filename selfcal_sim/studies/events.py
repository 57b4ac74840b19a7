"""The events of a case: drawn from its populations, or read from its catalogue."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from selfcal_sim.base.arrays import Array, stream
from selfcal_sim.simulation.pool import residual_snrs
from selfcal_sim.sources.bursts import BurstSurvey
from selfcal_sim.sources.catalogue import Catalogue, read_catalogue
from selfcal_sim.sources.detections import Events, Survey, draw_detectors_on, usable_share
from selfcal_sim.studies.case import Case

if TYPE_CHECKING:
    import pandas as pd

BLOCK = 500  # events that share a random stream; jobs take whole blocks, so their size changes no result
DAYS_PER_YEAR = 365.25
_EXTRA_EVENTS, _EXTRA_SHARES = 5000, (0.1, 0.5)  # of a dense draw, that join a pool; but within these shares of it
AnySurvey = Survey | BurstSurvey


def survey_of(case: Case, threshold: float) -> AnySurvey:
    """Return the survey of a case's populations above an optimal network SNR."""
    if case.bursts:
        return BurstSurvey(case.bursts, case.model, case.duties, case.fewest_detectors, threshold)
    models = case.survey_models
    return Survey(case.populations, case.universe(), *models, case.duties, case.fewest_detectors, threshold)


def catalogue_of(case: Case) -> Catalogue:
    """Read the catalogue. What it lacks is drawn in the same way for every network."""
    assert case.catalogue
    return read_catalogue(case.catalogue.catalog, stream(case.study.seed, "catalogue"), case.universe)


def catalogue_events(case: Case) -> tuple[Events, list[str]]:
    """Return all the catalogue's usable events, and notes on the file and on the events left out."""
    assert case.catalogue
    catalogue = catalogue_of(case)
    count = len(catalogue.sources)
    on = draw_detectors_on(
        case.duties, case.fewest_detectors, count, stream(case.study.seed, "duty", case.network.name)
    )
    events = Events(
        catalogue.sources,
        on,
        (case.model.averaged or case.model).detector_snrs(catalogue.sources) * on,
        catalogue.rows,
        np.zeros(count),
    )
    faults = {
        f"{case.study.waveform} cannot make the waveform of": np.isnan(events.network_snr),
        f"the band {case.band[0]:g} to {case.band[1]:g} Hz holds no signal of": events.network_snr == 0,
    }
    notes = [
        f"Left out for {case.network.name}, because {fault}: {', '.join(np.array(catalogue.names)[rows])}."
        for fault, rows in faults.items()
        if rows.any()
    ]
    return events[events.network_snr > 0], catalogue.notes + notes


def catalogue_above(case: Case, events: Events, threshold: float) -> Events:
    """Select a catalogue's events, and share its observing time among them."""
    assert case.catalogue
    kept = events[events.network_snr >= threshold]
    years = (case.catalogue.days or np.nan) / DAYS_PER_YEAR / usable_share(case.duties, case.fewest_detectors)
    return at_fixed_snr(case, replace(kept, years=np.full(len(kept), years / max(len(kept), 1))))


def at_fixed_snr(case: Case, events: Events) -> Events:
    """Rescale events if the study asks for one SNR for all."""
    return events.at_snr(case.study.fixed_snr) if case.study.fixed_snr else events


def block_count(case: Case) -> int:
    """Return the number of blocks in the pool of a population."""
    return -(-case.study.pool // BLOCK)


def _drawn_blocks(case: Case, blocks: Iterable[int], draw: Callable[[AnySurvey, int, int], Events]) -> Iterator[Events]:
    if case.catalogue:
        events = catalogue_above(case, catalogue_events(case)[0], case.threshold)
        yield from (events[start : start + BLOCK] for start in range(0, len(events), BLOCK))
        return
    survey = survey_of(case, case.threshold)
    for block in blocks:
        count = min(BLOCK, case.study.pool - block * BLOCK)
        if case.study.fixed_snr:  # then no event is louder than another
            yield at_fixed_snr(case, survey.draw(count, case.stream("pool", block)))
        else:
            yield draw(survey, count, block)
    survey.check_waveforms()


def pool_blocks(case: Case, blocks: Iterable[int]) -> Iterator[Events]:
    """Yield blocks of a population's plain events by their numbers, or the whole of a catalogue in blocks."""
    return _drawn_blocks(case, blocks, lambda survey, count, block: survey.draw(count, case.stream("pool", block)))


def weighted_blocks(case: Case, blocks: Iterable[int]) -> Iterator[Events]:
    """Yield the same blocks with extra loud events, and weights."""
    share = np.clip(_EXTRA_EVENTS / case.study.pool, *_EXTRA_SHARES)

    def draw(survey: AnySurvey, count: int, block: int) -> Events:
        plain = survey.draw(count, case.stream("pool", block))
        return survey.with_extra(plain, int(np.ceil(share * count)), case.stream("dense", block))

    return _drawn_blocks(case, blocks, draw)


def dense_blocks(case: Case) -> Iterator[Events]:
    """Yield as many events as the pool has, all from a dense draw: the most precise sample of that size."""
    return _drawn_blocks(
        case,
        range(block_count(case)),
        lambda survey, count, block: survey.draw(count, case.stream("dense", block), dense=True),
    )


def events_table(case: Case, events: Events, numbers: Array, snr_residual: Array) -> "pd.DataFrame":
    """Return the rows of events.parquet. A detector that was off has no SNR."""
    import pandas as pd  # slow to import, and needless for drawing events

    sources, snrs = events.sources, np.where(events.on, events.snrs, np.nan)
    kinds = np.array([population.model for population in case.study.population if hasattr(population, "model")])
    return pd.DataFrame(
        {
            "network": case.network.name,
            "event": numbers,
            "population": "catalog" if case.catalogue else kinds[events.origin],
            **{name: sources[name] for name in sources.dtype.names or ()},
            **{f"mass_{body}_source": sources[f"mass_{body}"] / (1 + sources["redshift"]) for body in (1, 2)},
            **{f"snr_{name}": column for name, column in zip(case.network.names, snrs.T, strict=True)},
            "snr_network": events.network_snr,
            "snr_residual": snr_residual,
        }
    )


def summarise_catalogue(case: Case, events: Events) -> "pd.DataFrame":
    """Return the rows of events.parquet for all of a catalogue's events, also those below every threshold."""
    events = at_fixed_snr(case, events)
    blocks = (events[start : start + BLOCK] for start in range(0, len(events), BLOCK))
    residuals = [residual_snrs(case.scene, block) for block in blocks]
    table = events_table(case, events, events.origin, np.concatenate(residuals))
    catalogue = catalogue_of(case)
    table.insert(2, "name", np.array(catalogue.names, object)[np.searchsorted(catalogue.rows, events.origin)])
    return table
