"""The record of how an output was made, as the file formats store it."""

import json
from contextlib import suppress
from typing import Any

Record = dict[str, Any]


def parsed(stored: Any) -> Record | None:
    with suppress(ValueError, RecursionError):
        record = json.loads(stored) if isinstance(stored, str | bytes) else stored
        return record if isinstance(record, dict) else None
    return None


def summary(record: Record) -> str:
    return f"morphchain {record['version']}: {'; '.join(record['steps'])}"
