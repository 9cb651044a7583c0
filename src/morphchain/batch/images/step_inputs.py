"""What the steps start from: a channel or another program's labels, and the channels they name."""

from contextlib import suppress
from itertools import starmap

from morphchain.batch.images import partners
from morphchain.batch.images.interpreting import channels_of, chosen, with_colours_as_channels
from morphchain.batch.images.stains import NUCLEAR, UnclearChannelError, nuclear_channel
from morphchain.batch.settings import Settings
from morphchain.files.images import Image
from morphchain.pipelines.pipeline import Pipeline
from morphchain.pipelines.step import Step
from morphchain.pipelines.wiring import INPUT, UnknownChannelError
from morphchain.tiling.boxes import Sliceable


def first_input(original: Image, settings: Settings, is_referred: bool) -> Image:
    """What the pipeline is given. `is_referred` says that its steps take channels of the image."""
    wanted, pipeline = settings.channels, settings.pipeline
    if original.labels and wanted in (None, (NUCLEAR,)):  # the channel is only for the pictures
        wanted = (0,)
        with suppress(UnclearChannelError):
            wanted = (nuclear_channel(with_colours_as_channels(original).channel_names),)
    elif is_referred and (wanted is None or not pipeline._reads_input):
        numbers = _numbers(original, pipeline)
        pipeline._check_input_is_one(with_colours_as_channels(original).extent("C"))
        wanted = (next(iter(numbers.values())),)
    if wanted and len(wanted) > 1 and (is_referred or original.labels):
        raise UnknownChannelError(
            "--channel can name only one here: it is what the steps start from"
        )
    image = original if wanted is None else chosen(original, wanted)
    asked = [(str(channel), "--channel") for channel in settings.channels or ()]
    asked += [(channel, "A step's channel") for channel in pipeline.channels if is_referred]
    image = image.noting(*filter(None, starmap(channels_of(original).note_on, asked)))
    return partners.in_place_of(image) if original.labels else image


def _numbers(original: Image, pipeline: Pipeline) -> dict[str, int]:
    return pipeline._channel_numbers(channels_of(original))


def referred_channels(original: Image, pipeline: Pipeline) -> dict[str, Sliceable]:
    numbers = _numbers(original, pipeline) if pipeline.channels else {}
    return {name: chosen(original, (number,)).pixels for name, number in numbers.items()}


def numbered_first(pipeline: Pipeline) -> Pipeline:
    """For a mask in place of labels. Steps that took the input then take its objects."""
    names = {step.name for step in pipeline}
    name = next(
        one for one in ("given", *(f"given{n}" for n in range(len(names)))) if one not in names
    )
    steps = [step._renamed(INPUT, name) for step in pipeline]
    return Pipeline(
        [Step("label", name=name if any(one._is_wired for one in steps) else None), *steps]
    )
