"""The examples in the README, docs/ and examples/ run."""

import os
import re
import subprocess
import sys
from pathlib import Path

import pytest

import neurograph as ng
from neurograph.cli._launcher import clean_environment, find_mpiexec

ROOT = Path(__file__).parent.parent
PAGES = [
    page for page in [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))] if "```python" in page.read_text()
]


def run(command, folder):
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    environment = clean_environment() | {"PATH": path}
    return subprocess.run(
        command, cwd=folder, env=environment, check=True, stdout=subprocess.PIPE, text=True
    ).stdout


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_the_code_of_a_page_runs(page, tmp_path):
    text = page.read_text()
    if page.name == "README.md":
        commands = "".join(re.findall(r"```sh\n(.*?)```", text, re.DOTALL))
        for line in re.findall(r"^(?:neurograph|mpiexec) .*", commands, re.MULTILINE):
            run(["sh", "-c", line], tmp_path)
    run([sys.executable, "-c", "\n".join(re.findall(r"```python\n(.*?)```", text, re.DOTALL))], tmp_path)
    assert list(tmp_path.iterdir())


def test_the_scatter_example_shares_its_cells_evenly(tmp_path):
    output = run([find_mpiexec(), "-n", "2", sys.executable, ROOT / "examples/scatter.py"], tmp_path)
    assert output.splitlines() == [f"rank {rank}: 500 cells, 10000 edges" for rank in range(2)]


def test_every_public_name_of_voxel_is_documented():
    text = "".join(page.read_text() for page in ROOT.glob("docs/*.md"))
    names = ng.voxel.__all__ + dir(ng.voxel.VoxelProjection) + dir(ng.voxel.RegionConnectivity)
    assert [name for name in names if not name.startswith("_") and name not in text] == []


def test_every_public_name_is_documented():
    text = (ROOT / "docs/api.md").read_text()
    members = [name for kind in (ng.Network, ng.Projection, ng.Edges, ng.Writer) for name in dir(kind)]
    assert [name for name in ng.__all__ + members if not name.startswith("_") and name not in text] == []
