"""`report.html`, by which a plate is judged."""

__all__: list[str] = []
