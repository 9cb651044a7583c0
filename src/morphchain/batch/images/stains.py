"""Which channel shows the nuclei, by its name."""

import re
from collections.abc import Sequence

from morphchain.files.plates.markers import NUCLEAR_DYES, NUCLEAR_WORDS
from morphchain.pipelines.channel_names import ChannelNames
from morphchain.pipelines.wiring import UnknownChannelError
from morphchain.spelling import plain

# In place of a channel's name: each file's own nuclear stain. Records hold it, so it must stay.
NUCLEAR = "(nuclear stain)"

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
    for pattern in (NUCLEAR_DYES, NUCLEAR_WORDS):
        if matches := [index for index, name in enumerate(words) if re.search(pattern, name)]:
            break
    if len(matches) == 1:
        return matches[0]
    raise UnclearChannelError(
        f"{'several channels are' if matches else 'no channel is'} named as a nuclear stain. "
        f"Say with --channel which shows the nuclei: {ChannelNames(names, spellings).listed()}"
    )
