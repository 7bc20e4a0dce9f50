import doctest
import subprocess
import sys
from pathlib import Path


def test_the_manual_shows_what_its_examples_give(tmp_path, monkeypatch):
    page = Path(__file__).parents[2] / "docs" / "python.md"
    monkeypatch.chdir(tmp_path)
    failed, attempted = doctest.testfile(str(page), module_relative=False)
    assert (failed, attempted > 20) == (0, True)


def test_the_installed_stubs_match_the_module(tmp_path):
    (tmp_path / "mypy.ini").write_text("[mypy]\nignore_missing_imports = True\n")
    # maturin puts the module in a package of the same name, which the stubs describe.
    (tmp_path / "allowed").write_text("walkstore.walkstore\n")
    command = [
        "-m",
        "mypy.stubtest",
        "walkstore",
        "--mypy-config-file=mypy.ini",
        "--allowlist=allowed",
    ]
    result = subprocess.run(
        [sys.executable, *command], cwd=tmp_path, capture_output=True, text=True
    )
    assert result.returncode == 0, result.stdout + result.stderr
