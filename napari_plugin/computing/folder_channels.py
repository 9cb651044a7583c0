"""Which channel of a folder's joined files a layer shows, where each file holds one channel."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from morphchain import Pipeline
from morphchain.batch.images.stains import NUCLEAR
from morphchain.batch.inputs import read_names
from morphchain.batch.listing import listed
from morphchain.batch.settings import Settings
from morphchain.files.plates.fields import Stack
from morphchain.pipelines.wiring import CHANNEL
from morphchain.spelling import plain


class FolderChannels:
    """The channels that a job with these options will join."""

    def __init__(self, source: Path, output: Path, options: Mapping[str, Any]) -> None:
        measures = bool(options.get("measure"))
        settings = Settings(
            Pipeline([]),
            stack=options.get("stack"),
            folder=output if measures or options.get("report") else None,
            measures=measures,
        )
        images, _ = listed([str(source)], output)
        self._layout = read_names(images, settings)
        self._stacks = [stack for stack in self._layout.stacks if "C" in dict(stack.values)]

    def to_start_from(self, file: Path) -> str | None:
        """Gives that of the file, or else the nuclear stain. Without joined channels, None."""
        return (self.of(file) or NUCLEAR) if self._stacks else None

    def in_steps(self, pipeline: Pipeline, files: Mapping[str, Path]) -> Pipeline:
        """Makes the steps refer to channels where they refer to the layers of these `files`."""
        for name in pipeline.channels:
            if name in files and (channel := self.of(files[name])):
                pipeline = Pipeline(step._renamed(name, CHANNEL + channel) for step in pipeline)
        return pipeline

    def of(self, file: Path) -> str | None:
        """Looks for the file itself, and then for its name, which is all that some layers keep."""
        members = [(stack, member) for stack in self._stacks for member in stack.files]
        fitting = [(stack, member) for stack, member in members if member == file.absolute()]
        fitting = fitting or [pair for pair in members if _is_named(pair[1], file.name)]
        channels = {self._channel(stack, member) for stack, member in fitting}
        return channels.pop() if len(channels) == 1 else None

    def _channel(self, stack: Stack, file: Path) -> str:
        spelling = self._layout.addresses[file].spelling
        # A bare number would be counted from 0, whatever the files count from.
        return str(stack.spellings.index(spelling)) if spelling.isdecimal() else spelling


def _is_named(file: Path, name: str) -> bool:
    return plain(name) in (plain(file.name), plain(file.stem))
