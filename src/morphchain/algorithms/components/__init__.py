"""Connected components, and what follows from their sizes."""

from morphchain.algorithms.components import cuda as cuda
from morphchain.algorithms.components.cpu import Components as Components
from morphchain.algorithms.components.label_sizes import renumber as renumber
from morphchain.algorithms.components.label_sizes import without_small as without_small

__all__: list[str] = []
