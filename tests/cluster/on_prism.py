"""`make test-prism`: the engine of a plain `beam.Pipeline()`, and the DirectRunner's processes."""

import os
import shlex
import subprocess
import sys
from pathlib import Path

import cluster_jobs
import pytest

PRISM = ["--runner=PrismRunner", f"--prism_location={Path(os.environ['PRISM']).resolve()}"]
PROCESSES = ["--runner=FnApiRunner", "--direct_num_workers=2"]
PROCESSES.append("--direct_running_mode=multi_processing")
each_engine = pytest.mark.parametrize("flags", [PRISM, PROCESSES], ids=["prism", "processes"])


@each_engine
@pytest.mark.timeout(1800)
@pytest.mark.parametrize("name", ["bounded", "rows", "row_windows", "sketch_rows", "flights"])
def test_the_transforms(flags, name):
    suite = Path(__file__).parents[1] / f"transforms/test_{name}.py"
    environment = os.environ | {"BEAMSKETCH_TEST_BEAM": shlex.join(flags)}
    subprocess.run([sys.executable, "-m", "pytest", "-q", suite], env=environment, check=True)


@each_engine
@pytest.mark.parametrize("name", cluster_jobs.EXACT_JOBS)
def test_sketches_equal_the_local_run(flags, tmp_path, name):
    cluster_jobs.check_exact(tmp_path, name, flags)


@each_engine
def test_heavy_hitters_keep_their_bounds(flags, tmp_path):
    cluster_jobs.check_heavy_hitters(tmp_path, flags)
