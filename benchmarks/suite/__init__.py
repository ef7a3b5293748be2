"""The asv suite. asv imports this folder on its own, so the checkout is put on the path for `benchmarks`."""

import sys
from pathlib import Path

sys.path.append(str(Path(__file__).parents[2]))
