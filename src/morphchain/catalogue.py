"""The operations that pipelines, the command line and the plugin offer, as data."""

from morphchain.pipelines.entries import OPERATIONS
from morphchain.pipelines.operation import Operation
from morphchain.pipelines.parameters import Amount, Length, Parameter, Range

__all__ = ["OPERATIONS", "Amount", "Length", "Operation", "Parameter", "Range"]
