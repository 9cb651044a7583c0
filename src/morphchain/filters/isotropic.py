"""Binary operations by a Euclidean ball, with scikit-image's signatures and pixels."""

from typing import Any

from morphchain.arguments.axes import Axes
from morphchain.arguments.balls import Spacing, ball_within
from morphchain.arguments.call import Call, ProgramWriter
from morphchain.arguments.docstrings import documented
from morphchain.program import formulas
from morphchain.tiling.boxes import Array


def _by_ball(call: Call, formula: ProgramWriter, radius: float, spacing: Spacing) -> Array:
    return call.filter(formula, ball_within(call.extents, radius, spacing), "ignore")


@documented
def isotropic_erosion(
    image: Any,
    radius: float,
    out: Array = None,
    spacing: Spacing = None,
    *,
    axes: Axes = None,
    channel_axis: int | None = None,
    device: str = "auto",
    workers: int | None = None,
) -> Array:
    """True where all background is farther away than `radius`.

    Parameters
    ----------
    {isotropic}

    Returns
    -------
    array
        Bool, of the image's shape.

    Examples
    --------
    >>> isotropic_erosion([0, 1, 1, 1, 1], 2).astype(int).tolist()
    [0, 0, 0, 1, 1]
    """
    call = Call(image, out, axes, channel_axis, device, workers, binary=True)
    return _by_ball(call, formulas.erosion, radius, spacing)


@documented
def isotropic_dilation(
    image: Any,
    radius: float,
    out: Array = None,
    spacing: Spacing = None,
    *,
    axes: Axes = None,
    channel_axis: int | None = None,
    device: str = "auto",
    workers: int | None = None,
) -> Array:
    """True where some foreground is within `radius`.

    Parameters
    ----------
    {isotropic}

    Returns
    -------
    array
        Bool, of the image's shape.

    Examples
    --------
    >>> isotropic_dilation([1, 0, 0, 0], 1.0, spacing=0.5).astype(int).tolist()
    [1, 1, 1, 0]
    """
    call = Call(image, out, axes, channel_axis, device, workers, binary=True)
    return _by_ball(call, formulas.dilation, radius, spacing)


@documented
def isotropic_opening(
    image: Any,
    radius: float,
    out: Array = None,
    spacing: Spacing = None,
    *,
    axes: Axes = None,
    channel_axis: int | None = None,
    device: str = "auto",
    workers: int | None = None,
) -> Array:
    """Removes the foreground that a ball of `radius` does not fit into.

    Parameters
    ----------
    {isotropic}

    Returns
    -------
    array
        Bool, of the image's shape.

    Examples
    --------
    >>> isotropic_opening([0, 1, 0, 1, 1, 1], 1).astype(int).tolist()
    [0, 0, 0, 1, 1, 1]
    """
    call = Call(image, out, axes, channel_axis, device, workers, binary=True)
    return _by_ball(call, formulas.opening, radius, spacing)


@documented
def isotropic_closing(
    image: Any,
    radius: float,
    out: Array = None,
    spacing: Spacing = None,
    *,
    axes: Axes = None,
    channel_axis: int | None = None,
    device: str = "auto",
    workers: int | None = None,
) -> Array:
    """Fills the gaps that a ball of `radius` does not fit into.

    Parameters
    ----------
    {isotropic}

    Returns
    -------
    array
        Bool, of the image's shape.

    Examples
    --------
    >>> isotropic_closing([1, 0, 1, 0, 0, 0], 1).astype(int).tolist()
    [1, 1, 1, 0, 0, 0]
    """
    call = Call(image, out, axes, channel_axis, device, workers, binary=True)
    return _by_ball(call, formulas.closing, radius, spacing)
