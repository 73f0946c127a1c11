import ast
import subprocess
import sys

OUTSIDE = {"sojourn", "connectors", "kafka", "rich", "matplotlib", "jinja2", "prometheus_client", "pyarrow"}
INPUT_AND_CLOCK = {"os", "pathlib", "shutil", "socket", "subprocess", "tempfile", "time"}


def imports(path):
    for node in ast.walk(ast.parse(path.read_bytes())):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            yield node.module or ""


def test_streaming_imports_nothing_from_connectors_or_the_outside(pytestconfig):
    paths = (pytestconfig.rootpath / "streaming").rglob("*.py")
    found = {(path.name, module.split(".")[0]) for path in paths for module in imports(path)}
    assert ("events.py", "numpy") in found
    assert [pair for pair in found if pair[1] in OUTSIDE | INPUT_AND_CLOCK] == []


def test_connectors_import_nothing_from_sojourn(pytestconfig):
    paths = (pytestconfig.rootpath / "connectors").rglob("*.py")
    packages = {module.split(".")[0] for path in paths for module in imports(path)}
    assert "streaming" in packages
    assert "sojourn" not in packages


def test_importing_sojourn_loads_no_slow_library():
    program = "import sojourn, sys; print(*sys.modules)"
    loaded = subprocess.run([sys.executable, "-c", program], check=True, capture_output=True, text=True).stdout.split()
    assert {"sojourn", "numpy", "pandas", "pyarrow", "matplotlib", "connectors"}.intersection(loaded) == {"sojourn"}
