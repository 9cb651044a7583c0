"""What several families are written with: neighbours, sort keys, borders and a queue."""

__all__: list[str] = []
