"""What `morphchain.explain` shows of the plan that runs."""

__all__: list[str] = []
