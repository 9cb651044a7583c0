"""Operations on images, one module a family."""

__all__: list[str] = []
