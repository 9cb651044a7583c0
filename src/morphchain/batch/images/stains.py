"""Which channel shows the nuclei, by its name."""

import re
from collections.abc import Sequence

from morphchain.pipelines.channel_names import ChannelNames
from morphchain.pipelines.wiring import UnknownChannelError
from morphchain.spelling import plain

# In place of a channel's name: each file's own nuclear stain. Records hold it, so it must stay.
NUCLEAR = "(nuclear stain)"

# A dye's name is surer than a word for what it stains.
_NAMES = (
    r"dapi|ho?echst|\bhoe\b|\bh ?33\d{3}\b|draq|to ?pro|sytox|nuc ?(blue|red|spot|light)",
    r"\bdna\b|\bnuc(lei|leus|lear|s)?\b|\bh2b\b|chromatin|propidium|\bpi\b",
)
# An IN Cell names transmitted light after the filter that it passes, as in TL-Brightfield - DAPI.
_TRANSMITTED = r"bright ?field"


class UnclearChannelError(UnknownChannelError):
    pass


def nuclear_channel(names: Sequence[str], spellings: Sequence[str] = ()) -> int:
    """An only channel needs no name."""
    if len(names) == 1:
        return 0
    words = [" ".join(re.findall(r"[^\W_]+", plain(name))) for name in names]
    words = ["" if re.search(_TRANSMITTED, name) else name for name in words]
    for pattern in _NAMES:
        if matches := [index for index, name in enumerate(words) if re.search(pattern, name)]:
            break
    if len(matches) == 1:
        return matches[0]
    raise UnclearChannelError(
        f"{'several channels are' if matches else 'no channel is'} named as a nuclear stain. "
        f"Say with --channel which shows the nuclei: {ChannelNames(names, spellings).listed()}"
    )
