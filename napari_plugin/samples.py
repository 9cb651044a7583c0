"""Sample data that needs no download."""

from typing import Any

from morphchain import demo


def stained_tissue() -> list[tuple[Any, dict[str, Any], str]]:
    return [(demo.stained_tissue(), {"name": "Stained tissue"}, "image")]
