"""Operations on whole objects, which may reach across the image. One module a family."""

__all__: list[str] = []
