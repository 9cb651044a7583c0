"""Keeps the output folder whole and true through kills, reruns and other jobs."""

__all__: list[str] = []
