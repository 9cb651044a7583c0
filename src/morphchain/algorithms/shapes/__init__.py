"""What no sum over a label's pixels gives: its outline, its hull, and the pixels themselves."""

from morphchain.algorithms.shapes.cpu import Objects

__all__ = ["Objects"]
