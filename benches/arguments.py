"""Times a funnel with conditions, further keys, sessions and kept columns, beside one of labels.

python benches/arguments.py SHOP.parquet
"""

import argparse
import os
import subprocess
import tempfile
from pathlib import Path

from sql import Walkstore

ROUNDS = 3
LIMITS = ["INTERVAL '1 hour'", "NULL"]
LABELS = "['product', 'cart', 'purchase']"
# Each is the steps, and any more arguments.
FUNNELS = {
    "Labels": (LABELS, ""),
    "A condition on `country`": ("['product', event = 'cart' AND country <> 'US', 'purchase']", ""),
    "A condition on `amount`": ("['product', 'cart', event = 'purchase' AND amount > 50]", ""),
    "A condition on `ts`": ("['product', 'cart', event = 'purchase' AND ts > '2026-01-10']", ""),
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
        queries = [
            query(steps, within, more) for steps, more in FUNNELS.values() for within in LIMITS
        ]
        # Each round times every query, so that a slow spell of the machine falls on all alike.
        rounds = [[engine.ask(sql)[0] for sql in queries] for _ in range(ROUNDS)]
    times = [min(own) for own in zip(*rounds, strict=True)]
    print("| Milliseconds (times those of labels) | Within an hour | With no limit |")
    print("|---|--:|--:|")
    for row, title in enumerate(FUNNELS):
        pairs = zip(times[row * len(LIMITS) :], times[: len(LIMITS)], strict=False)
        cells = " | ".join(f"{1e3 * own:.0f} ({own / labels:.1f})" for own, labels in pairs)
        print(f"| {title} | {cells} |")


if __name__ == "__main__":
    main()
