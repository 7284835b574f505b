import ast
import os
import re
import shutil
import subprocess
import sys
import tomllib
from importlib.metadata import packages_distributions

import pytest
import yaml
from packaging.requirements import Requirement
from packaging.utils import canonicalize_name

from conftest import LAKE, ROOT

PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
NEEDED = [Requirement(text) for text in PROJECT["dependencies"]]


def python(*arguments, **options):
    command = [sys.executable, *map(str, arguments)]
    result = subprocess.run(command, capture_output=True, text=True, **options)
    assert result.returncode == 0, result.stderr
    return result.stdout


@pytest.fixture(scope="module")
def installed(tmp_path_factory):
    """The wheel's contents, ahead of the checkout on the path."""
    folder = tmp_path_factory.mktemp("installed")
    python("-m", "hatchling", "build", "-t", "wheel", "-d", folder, cwd=ROOT)
    python("-m", "pip", "install", "--no-deps", "--no-index", "-t", folder, *folder.glob("*.whl"))
    return folder


def test_the_wheel_works_outside_the_checkout(installed, tmp_path):
    options = {"cwd": tmp_path, "env": os.environ | {"PYTHONPATH": str(installed)}}
    where = python("-c", "from partwise.files import *; print(bundled_workbook())", **options)
    assert where.startswith(str(installed))
    script = installed / "bin" / "partwise"
    python(script, "build", "simulation_power", "-p", "replicates", 20, "--jobs", 1, **options)
    assert "stored full run" in (tmp_path / "reports" / "07_simulation_power.html").read_text()
    assert "less sand" in python(script, "analyze", "arctic_lake", "--formula", LAKE, **options)


def test_fitting_needs_no_writable_cache(installed, tmp_path):
    # A file in the way blocks root too, which permissions would not.
    copy = tmp_path / "partwise"
    shutil.copytree(installed / "partwise", copy, ignore=shutil.ignore_patterns("__pycache__"))
    for blocked in (copy / "numerics" / "__pycache__", tmp_path / "home"):
        blocked.touch()
    home = str(tmp_path / "home")
    environment = os.environ | {"HOME": home, "XDG_CACHE_HOME": home, "NUMBA_CACHE_DIR": ""}
    printed = python(
        "-m", "partwise", "fit", "arctic_lake", "--formula", LAKE, cwd=tmp_path, env=environment
    )
    assert "-8.391" in printed and not list(tmp_path.rglob("*.nbi"))


def test_help_and_fit_load_only_what_they_need():
    def loaded(*arguments):
        code = (
            "import atexit, sys; atexit.register(lambda: print(*sys.modules));"
            "from partwise.cli import main; main(sys.argv[1:])"
        )
        return set(python("-c", code, *arguments).splitlines()[-1].split())

    assert "partwise.cli" in (at_help := loaded("--help")) and "numpy" not in at_help
    assert not {"matplotlib", "IPython", "papermill"} & loaded(
        "fit", "arctic_lake", "--formula", LAKE
    )


def test_every_import_is_a_declared_dependency():
    imported = set()
    for path in (ROOT / "analysis").rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_bytes())):
            if isinstance(node, ast.Import | ast.ImportFrom):
                imported.add(getattr(node, "module", node.names[0].name).split(".")[0])
    owners = packages_distributions()
    outside = imported - sys.stdlib_module_names - {"partwise", "distributed"}
    assert {canonicalize_name(owners[name][0]) for name in outside} <= {
        each.name for each in NEEDED
    }


def test_the_conda_file_and_the_pins_are_in_step_with_the_project():
    *conda, pip = yaml.safe_load((ROOT / "environment.yml").read_text())["dependencies"]
    listed = {text.replace("_", "-") for text in [*conda, *pip["pip"]]} - {"pip", "-e ."}
    assert listed == {f"python{PROJECT['requires-python']}", *PROJECT["dependencies"]}

    lines = (ROOT / "constraints.txt").read_text().splitlines()
    pairs = [line.split("==") for line in lines if not line.startswith("#")]
    pins = {canonicalize_name(name): version for name, version in pairs}
    assert all(re.fullmatch(r"[\w.]+", version) for version in pins.values())
    for each in [*NEEDED, *map(Requirement, PROJECT["optional-dependencies"]["dev"])]:
        assert pins[canonicalize_name(each.name)] in each.specifier
