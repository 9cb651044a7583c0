"""Runs the inputs that fit in memory, from their headers to their outputs."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np

from morphchain.batch.images.measuring import Measured, measured, thresholds
from morphchain.batch.images.processing import Process
from morphchain.batch.inputs import Entry
from morphchain.batch.outcomes import cause
from morphchain.batch.output_folder import drafts
from morphchain.batch.report.facts import facts_of
from morphchain.batch.report.outlines import pictures_of
from morphchain.batch.running import stacking
from morphchain.batch.running.planning import prepared
from morphchain.batch.running.work import Ending, Work
from morphchain.batch.settings import Settings
from morphchain.batch.tables import image_results
from morphchain.engines import device_sessions, run_context
from morphchain.files import formats
from morphchain.files.images import BelongsElsewhereError, Image
from morphchain.files.pixels.rearranged import Reduced
from morphchain.finders.nuclei.survey import SurveyedBlock
from morphchain.tiling.boxes import Sliceable, read

# An input's ending, its work if it needs tiles, the error that stops the job, or None if it is
# handed back for another task.
Result = Ending | Work | Exception | None


def attempt(settings: Settings, threads: int, memory: int, group: Sequence[Entry]) -> list[Result]:
    """Run those of a group's inputs that fit in this memory, and give a result for each.

    Groups are made for small fields, so a large input that is not the first is handed back.
    """
    results: list[Result] = []
    ready = {}
    for index, entry in enumerate(group):
        result = _guarded(partial(_checked, settings, entry))
        if isinstance(result, Work) and result.fits(memory):
            if settings.dry_run:
                result = result.ending("planned")
            elif index == 0 or stacking.is_small(result.processes):
                ready[index] = result
            else:
                result = None
        results.append(result)
    processes = [process for work in ready.values() for process in work.processes]
    stacks = stacking.Stacks(processes, threads, memory)
    for index, work in ready.items():
        results[index] = _guarded(partial(_written, threads, work, stacks))
        stacks.forget(work.processes)
    return results


def _guarded(action: Callable[[], Ending | Work]) -> Result:
    """Do something for one input, and turn whatever it raises into that input's result."""
    try:
        return action()
    except BelongsElsewhereError as error:
        return Ending("skipped", str(error))
    except drafts.OutputError as error:
        return error
    except Exception as error:  # Codecs may raise anything, and no single file may end the job.
        return Ending("failed", cause(error))


def _checked(settings: Settings, entry: Entry) -> Ending | Work:
    work = prepared(settings, entry)
    if work is None:
        return Ending("skipped", "its output is complete")
    drafts.check_writable(entry.target)
    return work


def _written(threads: int, work: Work, stacks: stacking.Stacks) -> Ending | Work:
    try:
        return work.ending("written", at_once(threads, work, stacks))
    except MemoryError:  # Other tasks may have filled the GPU.
        return work


def at_once(threads: int, work: Work, stacks: stacking.Stacks | None = None) -> Iterable[str]:
    """Read an input into memory, run and measure each series, write all outputs, and give notes."""
    pyramids = []
    companion_pyramids = defaultdict(list)
    sentences: dict[str, None] = {}
    with work.collecting_results() as draft:
        for planned in work.processes:
            computed = stacks.take(planned) if stacks else None
            # The results of several series pile up until they are written.
            on_the_gpu = device_sessions.keeping_copies(lends_pinned=len(work.processes) == 1)
            with on_the_gpu, run_context.collecting_notes() as notes:
                computed = computed or stacking.Computed.of(planned.loaded(), threads)
                if draft:
                    _measure(computed, threads, draft)
            sentences |= computed.notes.sentences | notes.sentences
            pyramids.append(_pyramid(computed.result, work.format))
            for name, image in computed.companions.items():
                companion_pyramids[name].append(_pyramid(image, work.format))
    work.write_others(companion_pyramids)
    work.write(pyramids)
    return sentences


def _measure(computed: stacking.Computed, threads: int, draft: image_results.Draft) -> None:
    """Add the rows, thresholds and pictures of one series to its input's results."""
    process = computed.process
    labels = computed.result.pixels
    others = computed.others
    items = measured(process, labels, threads, others=others, known=computed.statistics)
    levels = thresholds(process, known=computed.notes.levels)
    describe = describer(process, labels, others, threads, computed.surveyed)
    draft.add(process.image, items, levels, describe)


def _pyramid(result: Image, format: formats.Format) -> list[Sliceable]:
    """Compute a result's pixels as the format stores them, and each smaller resolution level."""
    image = format.fitted(result)
    levels: list[Sliceable] = [read(image.pixels)]
    for shape in image.levels:
        levels.append(read(Reduced(levels[-1], shape, not image.is_labels)))
    return levels


def describer(
    process: Process,
    labels: Sliceable,
    others: Mapping[str, Sliceable],
    workers: int,
    surveyed: Sequence[SurveyedBlock],
) -> image_results.Describer | None:
    """Give the function that makes a series' pictures and facts, if the job writes a report."""

    def describe(items: list[Measured]) -> tuple[list[str], dict[str, Any]]:
        first = [item.columns for item in items if item.place == items[0].place]
        columns = {name: np.concatenate([table[name] for table in first]) for name in first[0]}
        pictures = pictures_of(process, labels, others, columns)
        return pictures, facts_of(process, items, workers, surveyed)

    return describe if process.settings.draws else None
