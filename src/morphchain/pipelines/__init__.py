"""Operations described as data: parameters, steps, pipelines and their files."""

__all__: list[str] = []
