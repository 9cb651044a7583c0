"""Checks what users pass to an operation, and turns it into what the engines take."""

__all__: list[str] = []
