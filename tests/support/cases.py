"""Small made-up models, each an example of a kind of fault. Their data are simulated or invented."""

from pathlib import Path

CASES = Path(__file__).parent.parent / "cases"
RESULTS, INPUTS = CASES / "results", CASES / "inputs"
