"""The sums over each label's pixels, from which its measurements follow."""

from morphchain.algorithms.tallies.cpu import Tally as Tally
from morphchain.algorithms.tallies.cpu import in_turns as in_turns
from morphchain.algorithms.tallies.cpu import merged as merged
from morphchain.algorithms.tallies.cpu import tally as tally

__all__: list[str] = []
