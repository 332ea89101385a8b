"""Check that a wheel holds the package's committed Python files, one extension, and no more."""

import subprocess
import sys
import zipfile

committed = subprocess.check_output(["git", "ls-tree", "-r", "--name-only", "HEAD", "fastrare"])
wanted = {name for name in committed.decode().split() if name.endswith((".py", ".pyi", ".typed"))}
with zipfile.ZipFile(sys.argv[1]) as wheel:
    held = {name for name in wheel.namelist() if name.startswith("fastrare/") and name[-1] != "/"}
extensions = {
    name for name in held if name.startswith("fastrare/_core/_binding.") and name.endswith(".so")
}

missing, stray = wanted - held, held - wanted - extensions
if missing or stray or len(extensions) != 1:
    sys.exit(
        f"Missing: {sorted(missing)}\nStray: {sorted(stray)}\nExtensions: {sorted(extensions)}"
    )
print(f"The wheel holds {len(wanted)} source files and {extensions.pop()}.")
