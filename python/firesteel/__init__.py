"""Neural-network training that is native to Spark. The estimators are in :mod:`firesteel.ml`."""

from importlib.metadata import version

from firesteel._installation import FiresteelError, jar_path
from firesteel._reading import read
from firesteel._scoring import Model, load

__all__ = ["FiresteelError", "Model", "jar_path", "load", "read"]
__version__ = version("firesteel")
