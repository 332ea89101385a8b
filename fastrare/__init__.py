"""Binary regression for rare events, with honest uncertainty, on millions of rows."""

from importlib import import_module as _import_module
from types import ModuleType as _ModuleType

from . import datasets, metrics
from ._core import build_info
from ._fitting.options import TruncatedIRLS
from ._warnings import (
    BiasCorrectionWarning,
    BootstrapWarning,
    CollinearityWarning,
    SeparationWarning,
    ShapeWarning,
)
from .evaluation._case_control import case_control_sample
from .evaluation._compare import compare
from .evaluation._rose import ROSE
from .evaluation._validate import validate
from .inference._bootstrap import bootstrap
from .inference._bootstrap_test import BootstrapTestResult, bootstrap_test
from .inference._diagnose import Diagnosis, diagnose
from .inference._profile import profile
from .inference._result import BootstrapResult
from .models._firth import FirthLogit
from .models._gev import GEVRegression
from .models._glm import BinaryGLM
from .models._learned import LearnedWeightLogit
from .models._local import LocalLogit
from .models._log_f import LogFLogit
from .models._rare_event import RareEventLogit

__version__ = "0.1.0"

__all__ = [
    "ROSE",
    "BiasCorrectionWarning",
    "BinaryGLM",
    "BootstrapResult",
    "BootstrapTestResult",
    "BootstrapWarning",
    "CollinearityWarning",
    "Diagnosis",
    "FirthLogit",
    "GEVRegression",
    "LearnedWeightLogit",
    "LocalLogit",
    "LogFLogit",
    "RareEventLogit",
    "SeparationWarning",
    "ShapeWarning",
    "TruncatedIRLS",
    "bootstrap",
    "bootstrap_test",
    "build_info",
    "case_control_sample",
    "compare",
    "datasets",
    "diagnose",
    "metrics",
    "profile",
    "validate",
]


def __getattr__(name: str) -> _ModuleType:
    # Matplotlib is optional and slow to import, so `plot` loads on first use.
    if name == "plot":
        return _import_module(".plot", __name__)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    # Without the subpackages, which hold nothing public.
    return sorted([*__all__, "__version__", "plot"])
