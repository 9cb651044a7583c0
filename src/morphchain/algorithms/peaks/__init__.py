"""The pixels that none near them exceeds, within each label."""

from morphchain.algorithms.peaks.cpu import within_labels

__all__ = ["within_labels"]
