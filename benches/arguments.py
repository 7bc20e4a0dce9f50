"""Times a funnel with conditions, further keys, sessions and kept columns, beside one of labels.

python benches/arguments.py SHOP.parquet
"""

import argparse
import os
import subprocess
import tempfile
from pathlib import Path

from sql import Walkstore

LABELS = "['product', 'cart', 'purchase']"
# Each is the steps, and any more arguments.
FUNNELS = {
    "Labels": (LABELS, ""),
    "A condition on `country`": ("['product', event = 'cart' AND country <> 'US', 'purchase']", ""),
    "A condition on `amount`": ("['product', 'cart', event = 'purchase' AND amount > 50]", ""),
    "`by` user and country": (LABELS, ", by => ['user_id', 'country']"),
    "`gap` of 30 minutes": (LABELS, ", gap => INTERVAL '30 minutes'"),
    "`keep` the country": (LABELS, ", keep => ['country']"),
}


def query(steps: str, within: str, arguments: str) -> str:
    keys = "reached, country[1]" if "keep" in arguments else "reached"
    call = f"walk_funnel('t', 'event', {steps}, {within}{arguments})"
    return f"SELECT {keys}, count(*) FROM {call} GROUP BY {keys}"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("shop", type=Path)
    parser.add_argument("--walkstore", type=Path, default=Path("target/release/walkstore"))
    options = parser.parse_args()
    binary = options.walkstore.resolve()
    shop = options.shop.resolve()
    with tempfile.TemporaryDirectory() as scratch:
        os.chdir(scratch)
        flags = ["--entity", "user_id", "--time", "ts"]
        subprocess.run([binary, "pack", shop, "-o", "t.walk", *flags], check=True)
        engine = Walkstore(binary, "CREATE EXTERNAL TABLE t STORED AS WALK LOCATION 't.walk';")
        print("| Milliseconds (times those of labels) | Within an hour | With no limit |")
        print("|---|--:|--:|")
        baseline: list[float] = []
        for title, (steps, arguments) in FUNNELS.items():
            limits = ["INTERVAL '1 hour'", "NULL"]
            times = [engine.ask(query(steps, within, arguments))[0] for within in limits]
            baseline = baseline or times
            pairs = zip(times, baseline, strict=True)
            cells = " | ".join(f"{1e3 * own:.0f} ({own / labels:.1f})" for own, labels in pairs)
            print(f"| {title} | {cells} |", flush=True)


if __name__ == "__main__":
    main()
