"""What happens at `import fastrare`."""

import json
import shutil
from pathlib import Path

import fastrare as fr

REPORT = """
import json, sys, fastrare
print(json.dumps({**fastrare.build_info(), "modules": sorted(sys.modules)}))
"""


def test_a_kernel_set_can_be_forced_and_optional_libraries_stay_unloaded(python):
    found = json.loads(python("-W", "error", "-c", REPORT, FASTRARE_SIMD="baseline").stdout)
    assert found["simd"] == "baseline"
    assert not {"dask", "formulaic", "matplotlib", "polars", "tqdm"} & set(found["modules"])


def test_an_unknown_kernel_set_is_refused_with_the_choices(python):
    message = python("-c", "import fastrare", check=False, FASTRARE_SIMD="mmx").stderr
    assert "ImportError: FASTRARE_SIMD='mmx'" in message
    assert "baseline" in message.splitlines()[-1]


def test_an_unbuilt_tree_says_what_to_do(python, tmp_path):
    compiled = shutil.ignore_patterns("*.so", "__pycache__")
    shutil.copytree(Path(fr.__file__).parent, tmp_path / "fastrare", ignore=compiled)
    last_line = python("-c", "import fastrare", check=False).stderr.splitlines()[-1]
    assert last_line.startswith("ImportError") and "pip install ." in last_line
