"""What disks and systems need to keep a file safely."""

__all__: list[str] = []
