"""The operations that pipelines, the command line and the plugin offer, as data."""

from morphchain.pipelines.entries import OPERATIONS
from morphchain.pipelines.operation import Operation
from morphchain.pipelines.parameters import Length, Parameter

__all__ = ["OPERATIONS", "Length", "Operation", "Parameter"]
