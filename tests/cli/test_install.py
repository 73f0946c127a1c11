"""The installed package, away from the checkout. Its libraries are borrowed from this environment, to save time."""

import os
import re
import subprocess
import sys
import sysconfig
import venv

import pytest

pytestmark = pytest.mark.xdist_group("installed")
FROM_THE_WHEEL = pytest.mark.parametrize("installed", ["wheel"], indirect=True)


def run(*command, folder):
    done = subprocess.run(command, cwd=folder, capture_output=True, text=True, check=False)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


@pytest.fixture(scope="module")
def installed(request, tmp_path_factory, pytestconfig):
    """A folder with a new environment, in which the package is installed from a wheel or from git."""
    root, source, tmp_path = pytestconfig.rootpath, request.param, tmp_path_factory.mktemp("installed")
    if source == "wheel":
        run(sys.executable, "-m", "hatchling", "build", "--target", "wheel", "--directory", tmp_path, folder=root)
        [package] = tmp_path.glob("*.whl")
    elif (root / ".git").exists():
        package = f"git+{root.as_uri()}"
    else:
        pytest.skip("not a git checkout")

    home = tmp_path / "environment"
    venv.create(home, symlinks=True)
    [packages] = home.glob("lib/python*/site-packages")
    # Python reads no .pth file in a folder added this way, so the editable checkout stays out of sight.
    (packages / "borrowed.pth").write_text(sysconfig.get_path("purelib"))
    alone = ("--no-deps", "--no-index", "--no-build-isolation", "--ignore-installed", "--no-compile")
    run(home / "bin/python", "-m", "pip", "install", *alone, package, folder=tmp_path)
    return tmp_path


@pytest.mark.parametrize("installed", ["wheel", "git"], indirect=True)
def test_the_demo_runs_from_an_installed_package(installed, pytestconfig):
    root, home = pytestconfig.rootpath, installed / "environment"
    [packages] = home.glob("lib/python*/site-packages")
    where = run(home / "bin/python", "-c", "import connectors; print(connectors.__file__)", folder=installed)
    assert where.startswith(str(packages))
    assert "known trips" in run(home / "bin/sojourn", "demo", folder=installed)
    templates = "connectors/report/templates"
    assert sorted(os.listdir(packages / templates)) == sorted(os.listdir(root / templates))


WALK = """
import doctest, sys
import matplotlib.pyplot as plt, sojourn
assert sojourn.__file__.startswith(sys.prefix), sojourn.__file__
plt.switch_backend("agg")
failed, tried = doctest.testfile(sys.argv[1], module_relative=False, optionflags=doctest.ELLIPSIS, encoding="utf-8")
for number in plt.get_fignums():
    plt.figure(number).savefig(f"figure-{number}.png")
sys.exit(failed or not tried)
"""


@FROM_THE_WHEEL
def test_the_notebook_walk_through_runs_from_the_wheel(installed, pytestconfig):
    (installed / "replay_data").symlink_to(pytestconfig.rootpath / "replay_data")
    page = pytestconfig.rootpath / "docs/walk-notebook.md"
    run(installed / "environment/bin/python", "-W", "error::UserWarning", "-c", WALK, page, folder=installed)
    assert len(list(installed.glob("figure-*.png"))) == 3


TYPED = """\
from datetime import timedelta
import sojourn
from sojourn.kernel import CosineRate

estimate = sojourn.estimate([1.0], [2.0], max_delay="5m", every=timedelta(minutes=1), rate=CosineRate(10))
reveal_type(estimate.mean.low)
reveal_type(sojourn.replay("log.csv", stations=["A", "B"])["A-B"].arrivals)
reveal_type(sojourn.Links(sojourn.Settings(max_delay="10m"))["east"].settings.max_delay)
sojourn.replay("log.csv", max_dealy="5m")
sojourn.Settings(starts_empty="yes")
sojourn.estimat
"""


@FROM_THE_WHEEL
def test_mypy_sees_the_types_of_the_wheel(installed):
    (installed / "typed.py").write_text(TYPED)
    command = [installed / "environment/bin/python", "-m", "mypy", "--cache-dir", os.devnull, "typed.py"]
    printed = subprocess.run(command, cwd=installed, capture_output=True, text=True, check=False).stdout
    revealed = re.findall(r'Revealed type is "(.*)"', printed.replace("builtins.", ""))
    assert revealed == ["float | None", "int", "float | None"], printed
    assert re.findall(r"^typed.py:(\d+): error", printed, re.M) == ["9", "10", "11"], printed
