"""The warnings that fastrare gives. Non-convergence is scikit-learn's ``ConvergenceWarning``."""


class SeparationWarning(UserWarning):
    """Some columns predict the outcome perfectly, so their coefficients have no finite estimate."""


class CollinearityWarning(UserWarning):
    """A column is constant or a combination of earlier ones, and was left out of the model."""


class ShapeWarning(UserWarning):
    """The GEV shape is on a bound, is not identified, or is too low for the usual theory."""


class BootstrapWarning(UserWarning):
    """The replicates do not fully support the inference: too few, failed, or all on one side."""
