"""`objects.csv` and `images.csv`, and each input's share of them."""

__all__: list[str] = []
