"""Binary regression for rare events, with honest uncertainty, on millions of rows."""

from . import datasets
from ._core import build_info
from ._fitting.options import TruncatedIRLS
from ._warnings import BootstrapWarning, CollinearityWarning, SeparationWarning, ShapeWarning
from .inference._bootstrap import bootstrap
from .inference._bootstrap_test import BootstrapTestResult, bootstrap_test
from .inference._diagnose import Diagnosis, diagnose
from .inference._profile import profile
from .inference._result import BootstrapResult
from .models._firth import FirthLogit
from .models._gev import GEVRegression
from .models._glm import BinaryGLM
from .models._log_f import LogFLogit
from .models._rare_event import RareEventLogit

__version__ = "0.1.0"

__all__ = [
    "BinaryGLM",
    "BootstrapResult",
    "BootstrapTestResult",
    "BootstrapWarning",
    "CollinearityWarning",
    "Diagnosis",
    "FirthLogit",
    "GEVRegression",
    "LogFLogit",
    "RareEventLogit",
    "SeparationWarning",
    "ShapeWarning",
    "TruncatedIRLS",
    "bootstrap",
    "bootstrap_test",
    "build_info",
    "datasets",
    "diagnose",
    "profile",
]
