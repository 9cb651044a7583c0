from .bcodes import BCode
from .branch_and_bound import find_chain
from .chain import Chain
from .disks import hexadecagon, hexadecagon_parameters
from .gray_chain import GrayChain
from .gray_search import find_gray_chain
from .tree_search import SearchResult

__all__ = [
    "BCode",
    "Chain",
    "GrayChain",
    "SearchResult",
    "find_chain",
    "find_gray_chain",
    "hexadecagon",
    "hexadecagon_parameters",
]
