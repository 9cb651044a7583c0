"""The BDD machine of Madeira et al. (1999): formulas, their bases and their decision diagrams."""

__all__: list[str] = []
