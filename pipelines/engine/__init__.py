"""The Beam pipelines. Only this package, and remote paths, import Beam."""
