"""What an editor is told of images: a result is the kind of array that the image was."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, Protocol, TypeAlias

from numpy.typing import NDArray


class _Shaped(Protocol):
    @property
    def shape(self) -> Any: ...


# All kinds but the last leave `Pixels` at its default, so a result has no dtype that may be wrong.
if TYPE_CHECKING:
    from PIL.Image import Image
    from typing_extensions import TypeVar  # Python's own takes a default only from 3.13 on

    Pixels = TypeVar("Pixels", bound=_Shaped, default=NDArray[Any])
    ImageLike: TypeAlias = NDArray[Any] | Sequence[Any] | Image | Pixels
else:
    from typing import TypeVar

    Pixels = TypeVar("Pixels")
    ImageLike = NDArray[Any] | Sequence[Any] | Pixels
