"""Finds the inputs, and gives each an output of its own that is none of them."""

import unicodedata
from collections.abc import Iterable, Sequence
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

from morphchain.batch.images.partners import Partners, with_labels
from morphchain.batch.listing import Listed, identity, listed
from morphchain.batch.settings import Settings
from morphchain.files import formats
from morphchain.files.images import BelongsElsewhereError, Contents
from morphchain.files.plates import stacks
from morphchain.files.plates.describing import described
from morphchain.files.plates.fields import Stack
from morphchain.files.plates.layouts import AUTO, NONE, Layout, layout_of
from morphchain.files.single_images.npy import PICKLE


class Entry(NamedTuple):
    source: Path
    target: Path
    name: str  # the source's path within its input folder
    stack: Stack | None = None  # of which the source is the first file
    labels: Path | None = None
    spelling: str = ""  # the channel that a single file's name gives

    @property
    def files(self) -> Sequence[Path]:
        """Those of its stack, if any."""
        return self.stack.files if self.stack else ()

    def contents(self) -> Contents:
        found = stacks.read(self.stack, formats.read) if self.stack else formats.read(self.source)
        if self.spelling and all(
            image.extent("C") * image.extent("S") == 1 for image in found.images
        ):
            spelt = [replace(image, spellings=(self.spelling,)) for image in found.images]
            found = found._replace(images=spelt)
        return with_labels(found, self.source, self.labels) if self.labels else found

    def absolute(self) -> "Entry":
        """Gives the same for workers, which have working directories of their own."""
        return self._replace(
            source=self.source.absolute(),
            target=self.target.absolute(),
            labels=self.labels and self.labels.absolute(),
        )


class Inputs(NamedTuple):
    entries: list[Entry]
    ignored: list[Path]  # the files in folders that are no images, or belong to no stack
    names: set[str]  # of all the images, joined or passed over, within their input folders
    remarks: list[str]  # on what their names say


def find(inputs: Iterable[str], output: Path, settings: Settings, exclude: Sequence[str]) -> Inputs:
    images, others = listed(inputs, output, exclude)
    partners = None if settings.labels is None else Partners(settings.labels)
    if partners:
        others += [images.pop(file).given for file in _holding_labels(images, partners)]
    if not images:
        raise ValueError(f"no image is among the inputs. Those are: {formats.READABLE}")
    layout = read_names(images, settings)
    if partners and not settings.pattern and _has_labels_for_each_file(layout, partners):
        layout.stacks = []
    passed_over = set(layout.copies)
    if settings.pattern:
        passed_over = images.keys() - layout.addresses.keys()
        if not layout.addresses:
            example = next(iter(images)).name
            raise ValueError(f"no file fits the pattern {settings.pattern!r}, such as {example}")
    entries = _entries(images, layout, passed_over, output, settings.format)
    others += [image.given for file, image in images.items() if file in passed_over]
    if partners:
        entries = [entry._replace(labels=_labels_of(entry, partners)) for entry in entries]
        used = {identity(entry.labels) for entry in entries if entry.labels}
        others = [file for file in others if identity(file) not in used]
    _check_apart(entries, settings)
    unfit = passed_over if settings.pattern else set()
    names = {image.name for file, image in images.items() if file not in unfit}
    return Inputs(entries, others, names, described(layout))


def read_names(images: dict[Path, Listed], settings: Settings) -> Layout:
    """Reads the images' names as the job asks. One that only filters goes file by file."""
    if settings.stack in (None, NONE) and not settings.folder:
        return Layout()
    names = {file: image.name for file, image in images.items()}
    layout = layout_of(names, settings.stack or AUTO)
    if settings.pattern:
        return layout
    examples = [*layout.repeated[:2], *(stack.files[-1] for stack in layout.stacks[:1])]
    if any(map(_is_part_of_a_set, examples)):
        # Their headers join them already, and the first file of each set stands for it.
        firsts = {file: name for file, name in names.items() if not _is_part_of_a_set(file)}
        layout = layout_of(firsts)
    if not (settings.measures or settings.stack == AUTO):
        layout.stacks = []
    return layout


def _is_part_of_a_set(file: Path) -> bool:
    try:
        formats.read(file)
    except (OSError, ValueError) as error:
        return isinstance(error, BelongsElsewhereError)
    return False


def _entries(
    images: dict[Path, Listed],
    layout: Layout,
    passed_over: set[Path],
    output: Path,
    format: str | None,
) -> list[Entry]:
    """Makes one for each stack, and one for each other file, in the order of the files."""
    stack_of = {file: stack for stack in layout.stacks for file in stack.files}
    entries: dict[Path, Entry] = {}
    for file, image in images.items():
        if (stack := stack_of.get(file)) and stack.files[0] not in entries:
            first = images[stack.files[0]]
            target = output / _name_within(Path(stack.address.field), first.root)
            target = target.with_name(target.name + formats.WRITERS[format or "ome-tiff"].suffix)
            entries[stack.files[0]] = Entry(first.given, target, first.name, stack)
        elif not stack and file not in passed_over:
            target = (output / image.name).parent / formats.output_name(image.given, format)
            spelling = layout.addresses[file].spelling if file in layout.addresses else ""
            entries[file] = Entry(image.given, target, image.name, spelling=spelling)
    return list(entries.values())


def _name_within(field: Path, root: Path) -> Path:
    is_inside = field.parent.is_relative_to(root.absolute())
    return field.relative_to(root.absolute()) if is_inside else Path(field.name)


def _holding_labels(images: dict[Path, Listed], partners: Partners) -> list[Path]:
    taken = {identity(labels) for file in images if (labels := partners.of(file)) != file}
    return [file for file in images if identity(file) in taken or partners.may_hold_labels(file)]


def _has_labels_for_each_file(layout: Layout, partners: Partners) -> bool:
    """Whether several files of a field have labels of their own, so that each is measured alone."""
    return any(len(_labels_of_its_files(stack, partners)) > 1 for stack in layout.stacks)


def _labels_of_its_files(stack: Stack, partners: Partners) -> list[Path]:
    return [labels for labels in map(partners.of, dict.fromkeys(stack.files)) if labels.exists()]


def _labels_of(entry: Entry, partners: Partners) -> Path:
    """Finds them by the name of the field, or else by that of the one file that has any."""
    if entry.stack is None:
        labels = partners.of(entry.source)
    elif not (labels := partners.of(Path(entry.stack.address.field), is_stack=True)).exists():
        labels = next(iter(_labels_of_its_files(entry.stack, partners)), labels)
    if identity(labels) == identity(entry.source):
        raise ValueError(f"--labels would take {entry.source} for its own labels")
    if formats.is_pickle(labels):
        raise ValueError(f"--labels names {labels.name}, but {PICKLE}")
    return labels


def _check_apart(entries: list[Entry], settings: Settings) -> None:
    files = (file for entry in entries for file in entry.files or [entry.source])
    sources = set(map(identity, [*files, *(entry.labels for entry in entries if entry.labels)]))
    holders = {folder for entry in entries for folder in entry.source.resolve().parents}
    owners: dict[str, Path] = {}
    for source, target in (
        (entry.source, path)
        for entry in entries
        for path in (entry.target, *settings.beside(entry.target).values())
    ):
        place = target.resolve()
        if place in holders or any(identity(path) in sources for path in (place, *place.parents)):
            raise ValueError(f"the output {target} would overwrite an input: choose another folder")
        # Disks on Windows and macOS take these for one name.
        name = unicodedata.normalize("NFC", str(place)).casefold()
        if (other := owners.setdefault(name, source)) != source:
            raise ValueError(
                f"{other} and {source} would both be written to {target}. "
                "Give a folder above both, or run them to separate output folders"
            )
