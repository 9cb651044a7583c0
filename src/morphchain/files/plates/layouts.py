"""The one reading of names. Joining files, the tables, the report and napari all ask it."""

from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path, PurePosixPath
from typing import Any

from morphchain.files.images import Place
from morphchain.files.plates import fields, instruments, repeats, suggestions, unknown_names
from morphchain.files.plates.addresses import Address, stem_of
from morphchain.files.plates.fields import Stack
from morphchain.files.plates.patterns import Pattern

AUTO, NONE = "auto", "none"  # what `--stack` takes beside a pattern

Names = Mapping[Path, str]  # for each file, its path within its input folder, with slashes

_AXES = {"C": "channels", "Z": "planes", "T": "time points"}


@dataclass
class Layout:
    addresses: dict[Path, Address] = field(
        default_factory=dict
    )  # none for a file that says nothing
    stacks: list[Stack] = field(default_factory=list)
    copies: list[Path] = field(default_factory=list)  # thumbnails and the like
    remark: str = ""  # what is unclear, and what to do about it
    repeated: list[Path] = field(default_factory=list)  # files that seem to show one field


def layout_of(names: Names, stack: str = AUTO) -> Layout:
    """Reads the names by a pattern, or else as an instrument or a person might have meant them.

    With `NONE`, files get their addresses too, but none are joined or suspected of belonging
    together. With a pattern, those that do not fit it get none.
    """
    if stack not in (AUTO, NONE):
        return _by_pattern(names, Pattern(stack))
    layout = _by_instruments(names)
    known = {*layout.addresses, *layout.copies}
    others = {file: name for file, name in names.items() if file not in known}
    _add_unknown(layout, others, suspects=stack == AUTO)
    if stack == AUTO:
        named = {file: each for file, each in layout.addresses.items() if each.instrument}
        layout.stacks = fields.by_instrument(named)
    return layout


def _folder_of(address: Address, file: Path, name: str) -> str:
    """Gives the folder of a file's field, within the input folder."""
    root = file.parents[len(PurePosixPath(name).parts) - 1]
    folder = address.field.parent
    return folder.relative_to(root).as_posix() if folder.is_relative_to(root) else "."


def _by_pattern(names: Names, pattern: Pattern) -> Layout:
    best = None
    for reading in pattern.readings(names):
        addresses: dict[Any, Address] = dict(reading)
        for file, address in addresses.items():
            if address.place.well and not address.place.plate:
                folder = _folder_of(address, file, names[file])
                plate = unknown_names.plate_folder(folder, address.place.well)
                addresses[file] = replace(address, place=address.place._replace(plate=plate))
        layout = Layout(addresses, fields.by_pattern(addresses, pattern) if pattern.axes else [])
        if best is None or _broken(layout) < _broken(best):
            best = layout
        if not _broken(best):
            break
    return best or Layout()


def _broken(layout: Layout) -> int:
    return sum(len(stack.files) for stack in layout.stacks if stack.problem)


def _by_instruments(names: Names) -> Layout:
    readings: Mapping[Any, instruments.Reading] = instruments.recognised(names)
    copies = _copies({file: reading.address for file, reading in readings.items()})
    sites = {}
    prefixes = defaultdict(set)
    runs = defaultdict(set)
    for file, (address, run) in readings.items():
        if file not in copies:
            prefix, well, site, _ = address.place
            folder = _folder_of(address, file, names[file])
            if not site:
                site = unknown_names.site_in(f"{folder}/{prefix}", "")
                prefix = unknown_names.without_sites(prefix)
            folder = unknown_names.plate_folder(folder, well)
            sites[file] = folder, prefix, well, site
            prefixes[folder, well, site].add(prefix)
            runs[folder, prefix, well].add(run)
    parts = {found[:3] for found in sites.values()}
    has_plates = (
        len({part[:2] for part in parts}) == 1
        or any(len(found) > 1 for found in prefixes.values())
        or unknown_names.are_plates(parts)
    )
    # Two acquisitions of a well show its cells twice, so each counts as a plate of its own.
    has_runs = any(len(found) > 1 for found in runs.values())
    addresses = {}
    for file, (folder, prefix, well, site) in sites.items():
        address, run = readings[file]
        plate = "/".join(filter(None, [folder, prefix if has_plates else ""]))
        plate = f"{plate} run {run}".strip() if has_runs else plate
        addresses[file] = replace(address, place=Place(plate, well, site))
    return Layout(addresses, copies=[file for file in readings if file in copies])


def _copies(addresses: Mapping[Path, Address]) -> set[Path]:
    """Finds what was made from other files. Where there is nothing else, it is the data."""
    copies = {file for file, address in addresses.items() if address.is_copy}
    if len(copies) == len(addresses):
        return set()
    stacked = {(each.field, each.channel) for each in addresses.values() if each.plane}
    projections = {
        file
        for file, address in addresses.items()
        if not address.plane and (address.field, address.channel) in stacked
    }
    return copies | projections


def _add_unknown(layout: Layout, names: Names, suspects: bool) -> None:
    files = defaultdict(list)
    for file, name in names.items():
        files[stem_of(name)].append(file)
    for stem in sorted(repeats.thumbnails(files)):
        layout.copies += files.pop(stem)
    slots = unknown_names.well_slots(files)
    if len(slots) == 1:
        for stem, place in unknown_names.places(slots[0]).items():
            layout.addresses |= {file: Address(file, place) for file in files[stem]}
    suffixes = {stem: names[found[0]].removeprefix(stem) for stem, found in files.items()}
    layout.remark, repeated = _doubts(suffixes, slots, suspects)
    layout.repeated = [files[stem][0] for stem in repeated]


def _doubts(
    suffixes: Mapping[str, str], slots: list[unknown_names.Slot], suspects: bool
) -> tuple[str, list[str]]:
    """Says what is unclear in these names, and gives any that seem to show the same field."""
    flags = []
    repeated: list[str] = []
    axes = ""
    for slot in slots or [{}]:
        found = repeats.repeats_in(suffixes, slot)
        places = unknown_names.places(slot)
        # A sum over time misleads only where it is taken for the count of one well.
        sums = [[places[stem][:2] for stem in group if stem in places] for group in found.groups]
        is_summed = any(len(set(wells)) < len(wells) for wells in sums)
        if not suspects or (found.axes == "T" and not is_summed):
            found = found._replace(groups=[])
        if found.groups:
            repeated, axes = found.groups[0], found.axes
        if found.groups or len(slots) > 1:
            has_plates = len({place.plate for place in places.values()}) > 1
            pattern = suggestions.pattern_for(suffixes, slot, found, has_plates)
            flags.append(f'--stack "{pattern}"')

    def spelt(stems: list[str]) -> str:
        return " and ".join(stem + suffixes[stem] for stem in stems[:2])

    if repeated:
        what = " or ".join(_AXES[axis] for axis in axes)
        return (
            f"Nothing is added up, since {spelt(repeated)} look like {what} of one field. "
            f"If they are, add {' or '.join(flags)}. If they are not, add --stack none."
        ), repeated
    if suspects and (endings := repeats.made_from_others(suffixes)):
        stem, ending = min(endings.items())
        pair = [stem.removesuffix(ending), stem]
        return (
            f"Nothing is added up, since {spelt(pair)} look like one field. "
            f'If they are, add --exclude "*{ending}.*". If they are not, add --stack none.'
        ), pair
    if flags:
        stem = min(set.intersection(*map(set, slots)) or slots[0])
        rivals = " or ".join(slot[stem][0] for slot in slots if stem in slot)
        return (
            f"There is no table of wells, since the well of {spelt([stem])} may be {rivals}. "
            f"Say which with {' or '.join(flags)}."
        ), []
    if not slots and (well := unknown_names.only_well(suffixes)):
        return (
            f"There is no table of wells, since all names hold the same, {well}. "
            "If that is a well, mark it as {well} in a pattern for --stack."
        ), []
    return "", []
