"""European options on one asset, at all strikes and maturities, from the forward equation."""

from kouext.forward.refinement import Options, evaluate

__all__ = ["Options", "evaluate"]
