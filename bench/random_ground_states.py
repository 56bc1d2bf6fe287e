"""Count the random models whose lowest energy is right, warned about, or silently wrong."""

import argparse
import sys
from collections import Counter
from pathlib import Path

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))

from support.drawn_models import verdict

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("first", type=int, help="the first seed")
parser.add_argument("end", type=int, help="the seed after the last")
options = parser.parse_args()

counts = Counter(right=0, warned=0, wrong=0)
for seed in range(options.first, options.end):
    counts[found := verdict(seed)] += 1
    if found != "right":
        print(f"seed {seed}: {found}", flush=True)
print(", ".join(f"{count} {name}" for name, count in counts.items()))
sys.exit(counts["wrong"] > 0)
