"""The one reading of names. Joining files, the tables, the report and napari all ask it."""

from collections import defaultdict
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path, PurePosixPath
from typing import Any

from morphchain.files.images import Place
from morphchain.files.plates import fields, instruments, repeats, suggestions, unknown_names
from morphchain.files.plates.addresses import AXES, Address, stem_of
from morphchain.files.plates.fields import Stack
from morphchain.files.plates.patterns import Pattern

AUTO, NONE = "auto", "none"  # what `--stack` takes beside a pattern

Names = Mapping[Path, str]  # for each file, its path within its input folder, with slashes

_OTHER_FILES = "other files"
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
    if stack == AUTO:
        # A name with only a well and a site fits an instrument, and leaves all else in doubt.
        if not any(map(_has_an_axis, layout.addresses.values())) and layout.addresses:
            _add_unknown(doubtful := Layout(), names, suspects=True)
            if doubtful.repeated:
                return doubtful
        layout.copies += _made_from(layout.addresses, names)
    known = {*layout.addresses, *layout.copies}
    others = {file: name for file, name in names.items() if file not in known}
    _add_unknown(layout, others, suspects=stack == AUTO)
    if stack == AUTO:
        named = {file: each for file, each in layout.addresses.items() if each.instrument}
        layout.stacks = fields.by_instrument(named)
    return layout


def _has_an_axis(address: Address) -> bool:
    return any(map(address.along, AXES))


def _made_from(originals: Collection[Path], names: Names) -> list[Path]:
    """Finds the masks and the like that other programs have put beside these files."""
    if not originals or len(originals) == len(names):
        return []
    stems = {file: stem_of(name) for file, name in names.items()}
    endings = repeats.made_from_others(set(stems.values()))
    bases = {stems[file] for file in originals}
    return [
        file
        for file, stem in stems.items()
        if stem in endings and stem.removesuffix(endings[stem]) in bases and file not in originals
    ]


def _folder_of(address: Address, file: Path, name: str) -> str:
    """Gives the folder of a file's field, within the input folder."""
    root = file.parents[len(PurePosixPath(name).parts) - 1]
    folder = address.field.parent
    return folder.relative_to(root).as_posix() if folder.is_relative_to(root) else "."


def _by_pattern(names: Names, pattern: Pattern) -> Layout:
    best = None
    for reading in pattern.readings(names):
        addresses: dict[Any, Address] = dict(reading)
        stems = {file: stem_of(names[file]) for file in addresses}
        thumbnails = repeats.thumbnails(set(stems.values()))
        copies = [file for file, stem in stems.items() if stem in thumbnails]
        for file in copies:
            del addresses[file]
        for file, address in addresses.items():
            if address.place.well and not address.place.plate:
                folder = _folder_of(address, file, names[file])
                plate = unknown_names.plate_folder(folder, address.place.well)
                addresses[file] = replace(address, place=address.place._replace(plate=plate))
        stacks = fields.by_pattern(addresses, pattern) if pattern.axes else []
        layout = Layout(addresses, stacks, copies)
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
            folder = unknown_names.plate_folder(folder, well, keeps_inner=True)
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
        taken = {address.place[:2] for address in layout.addresses.values()}
        for stem, place in unknown_names.places(slots[0]).items():
            if place[:2] in taken:  # by an instrument's files, to which it must not be added
                place = place._replace(plate=f"{place.plate} {_OTHER_FILES}".strip())
            layout.addresses |= {file: Address(file, place) for file in files[stem]}
    suffixes = {stem: names[found[0]].removeprefix(stem) for stem, found in files.items()}
    layout.remark, repeated = _doubts(suffixes, slots, suspects)
    layout.repeated = [files[stem][0] for stem in repeated]
    twins = (found for found in files.values() if len(found) > 1 and found[0] in layout.addresses)
    if suspects and not repeated and (pair := next(twins, [])[:2]):
        layout.repeated = sorted(pair, key=lambda file: "tif" not in file.suffix.lower())
        first, second = layout.repeated
        layout.remark = _advice_to_exclude(f"{first.name} and {second.name}", f"*{second.suffix}")


def _advice_to_exclude(pair: str, glob: str) -> str:
    return (
        f"Nothing is added up, since {pair} look like one field. "
        f'If they are, add --exclude "{glob}". If they are not, add --stack none.'
    )


def _doubts(
    suffixes: Mapping[str, str], slots: list[unknown_names.Slot], suspects: bool
) -> tuple[str, list[str]]:
    """Says what is unclear in these names, and gives any that seem to show the same field."""
    flags = []
    repeated: list[str] = []
    axes = ""
    is_a_guess = False
    endings = repeats.made_from_others(suffixes)
    is_clear = suspects and len(slots) == 1 and not endings
    for slot in slots or [{}]:
        places = unknown_names.places(slot)
        found = repeats.repeats_in(suffixes, slot, places if is_clear else {})
        # A sum over time misleads only where it is taken for the count of one well.
        sums = [[places[stem][:2] for stem in group if stem in places] for group in found.groups]
        is_summed = any(len(set(wells)) < len(wells) for wells in sums)
        if not suspects or (found.axes == "T" and not is_summed):
            found = found._replace(groups=[])
        if found.groups:
            repeated = found.groups[0]
            axes = found.axes
            is_a_guess = found.is_a_guess
        if found.groups or len(slots) > 1:
            has_plates = len({place.plate for place in places.values()}) > 1
            pattern = suggestions.pattern_for(suffixes, slot, found, has_plates)
            flags.append(f'--stack "{pattern}"')

    def spelt(stems: list[str]) -> str:
        return " and ".join(stem + suffixes[stem] for stem in stems[:2])

    if repeated and is_a_guess:
        return (
            f"Nothing is added up, since {spelt(repeated)} may show one field twice. If they are "
            f"its channels, add {flags[0]}, or to keep them apart write {{plate}} for {{C}}. "
            "If they are different fields, add --stack none."
        ), repeated
    if repeated:
        what = " or ".join(_AXES[axis] for axis in axes)
        return (
            f"Nothing is added up, since {spelt(repeated)} look like {what} of one field. "
            f"If they are, add {' or '.join(flags)}. If they are not, add --stack none."
        ), repeated
    if suspects and endings:
        stem, ending = min(endings.items())
        pair = [stem.removesuffix(ending), stem]
        return _advice_to_exclude(spelt(pair), f"*{ending}.*"), pair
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
