"""The package, installed away from the checkout."""

import json
import os
import shutil
import subprocess
import sys
import sysconfig
from pathlib import Path

import pytest

from needs import missing

ROOT = Path(__file__).resolve().parents[1]
PACKAGES = ("runtime", "dsp", "formats", "blocks", "workbench", "flowgraphs", "gui", "cli")
PIP = [sys.executable, "-m", "pip", "--quiet"]
OFFLINE = ["--no-deps", "--no-build-isolation", "--no-index"]


def run(*command, **options):
    result = subprocess.run(command, capture_output=True, text=True, **options)
    assert result.returncode == 0, result.stderr
    return result.stdout


def contents(folder):
    """Every source file of the layers."""
    files = [file for package in PACKAGES for file in (folder / package).rglob("*") if file.suffix in (".py", ".typed")]
    return {file.relative_to(folder): file.read_bytes() for file in files}


@pytest.fixture(scope="module")
def project(tmp_path_factory):
    folder = tmp_path_factory.mktemp("project")
    for package in PACKAGES:
        shutil.copytree(ROOT / package, folder / package, ignore=shutil.ignore_patterns("__pycache__"))
    shutil.copytree(ROOT / "corrflow", folder / "corrflow", ignore=shutil.ignore_patterns("__pycache__", *PACKAGES))
    for name in ("pyproject.toml", "README.md"):
        shutil.copy(ROOT / name, folder)
    return folder


@pytest.fixture(scope="module")
def installed(project, tmp_path_factory):
    folder = tmp_path_factory.mktemp("installed")
    run(*PIP, "wheel", *OFFLINE, "--wheel-dir", folder / "wheels", project)
    run(*PIP, "install", *OFFLINE, "--no-compile", "--target", folder / "site", *(folder / "wheels").iterdir())
    return folder / "site"


def test_the_wheel_holds_every_file(installed):
    assert contents(installed / "corrflow") == contents(ROOT)
    assert all((installed / "corrflow" / package / "py.typed").exists() for package in PACKAGES)


def test_a_git_url_installs_the_same_files(project, tmp_path):
    if not shutil.which("git"):
        missing("git is not installed")
    git = ["git", "-C", project, "-c", "user.name=test", "-c", "user.email=test@example.com"]
    run(*git, "init")
    run(*git, "add", *PACKAGES, "corrflow", "pyproject.toml", "README.md")
    run(*git, "commit", "--no-gpg-sign", "-m", "All")
    run(*PIP, "install", *OFFLINE, "--target", tmp_path, f"git+{project.as_uri()}")
    assert contents(tmp_path / "corrflow") == contents(ROOT)


def test_an_install_with_nowhere_to_write_runs_a_scenario(installed, tmp_path):
    # Permissions do not bind root, so a file stands wherever a cache folder would go.
    for init in list(installed.rglob("__init__.py")):
        (init.parent / "__pycache__").touch()
    (home := tmp_path / "home").touch()
    # -S leaves out the editable install, and keeps the libraries that PYTHONPATH names.
    paths = os.pathsep.join([str(installed), sysconfig.get_path("purelib"), sysconfig.get_path("platlib")])
    command = [installed / "bin/corrflow", "run", "sysid", "--headless", "--json", "--set", "filters=clms,cmcc"]
    environment = {"PYTHONPATH": paths, "HOME": str(home), "PYTHONUTF8": "1"}
    result = json.loads(run(sys.executable, "-S", *command, env=environment, cwd=tmp_path))
    assert result["filters"]["CMCC"]["msd_db"] < result["filters"]["CLMS"]["msd_db"] - 15
    assert list(installed.rglob("*.nbi")) == []
