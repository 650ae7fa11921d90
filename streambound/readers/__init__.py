"""Files, pipes and request bodies as batches of Arrow columns."""

from streambound.readers.batch import Batch
from streambound.readers.formats import read
from streambound.readers.options import FORMATS, ReadOptions

__all__ = ["FORMATS", "Batch", "ReadOptions", "read"]
