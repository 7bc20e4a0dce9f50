"""Times functions, and whole runs of the binary."""

import subprocess
import time
from collections.abc import Callable
from pathlib import Path


def fastest(work: Callable[[], object], runs: int) -> float:
    def once() -> float:
        start = time.perf_counter()
        work()
        return time.perf_counter() - start

    return min(once() for _ in range(runs))


class Binary:
    HEADER = "| | seconds | peak MB |\n|---|--:|--:|"

    def __init__(self, path: Path, runs: int) -> None:
        self.path, self.runs = path.resolve(), runs

    def run(self, *arguments: str | Path) -> tuple[str, int]:
        """The output of a command, and its peak memory in MB, as GNU time gives it."""
        command = ["time", "-f", "%M", self.path, *arguments]
        done = subprocess.run(command, check=True, capture_output=True, text=True)
        return done.stdout, int(done.stderr.split()[-1]) // 1000

    def report(self, name: str, *arguments: str | Path, runs: int | None = None) -> str:
        """Prints a row under `HEADER`, and returns the command's output."""
        results: list[tuple[str, int]] = []
        seconds = fastest(lambda: results.append(self.run(*arguments)), runs or self.runs)
        print(f"| {name} | {seconds:.3f} | {max(peak for _, peak in results)} |", flush=True)
        return results[0][0]
