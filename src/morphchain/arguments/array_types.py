"""What an editor is told of images: a result is the kind of array that the image was."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, Protocol, TypeAlias

from numpy.typing import NDArray


class _Shaped(Protocol):
    @property
    def shape(self) -> Any: ...


class _OnTheHost(Protocol):
    """NumPy's arrays and Pillow's images."""

    @property
    def __array_interface__(self) -> Any: ...


if TYPE_CHECKING:
    from typing_extensions import TypeVar  # Python's own takes a default only from 3.13 on

    Pixels = TypeVar("Pixels", bound=_Shaped, default=NDArray[Any])
else:
    from typing import TypeVar

    Pixels = TypeVar("Pixels")

# The first two leave `Pixels` at its default, so the result has no dtype that might be wrong.
ImageLike: TypeAlias = _OnTheHost | Sequence[Any] | Pixels
