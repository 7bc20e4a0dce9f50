import random

import pyarrow as pa
import pytest

import walkstore

ROWS = 30_000


@pytest.fixture(scope="session")
def log():
    """A state column with nulls, and columns that go to Parquet."""
    rng = random.Random(8)
    labels, state, states = ["idle", "run", "", None, "fault"], 0, []
    for _ in range(ROWS):
        state = (state + rng.choice([0, 0, 0, 1, 1, 2])) % len(labels)
        states.append(labels[state])
    return pa.table({"id": range(ROWS), "state": states, "load": [rng.random() for _ in states]})


@pytest.fixture(scope="session")
def log_file(log, tmp_path_factory):
    path = tmp_path_factory.mktemp("file") / "log.walk"
    walkstore.write(log, path, columns=["state"])
    return path


@pytest.fixture(scope="session")
def log_directory(log, tmp_path_factory):
    path = tmp_path_factory.mktemp("directory")
    for start in range(0, ROWS, 11_000):
        walkstore.write(log.slice(start, 11_000), path / f"{start:05}.walk")
    return path


@pytest.fixture(params=["log_file", "log_directory"])
def table(request):
    return walkstore.open(request.getfixturevalue(request.param))
