"""How the run was made, and the model exactly as it was run."""

import hashlib

import pandas as pd

from koura.framework.describing.words import resolved_keys
from koura.reports.cautions import simulated_tables
from koura.reports.page import Block, Listing, Section, Table
from koura.runs.run import Run

ORDER = 100
_HASH_LENGTH = 16


def sections(run: Run) -> list[Section]:
    summary, about, simulated = run.summary, run.summary["model"], simulated_tables(run.model)
    facts = {
        "Model": about["name"],
        "Scenarios": ", ".join(about["scenarios"]) or "none",
        "Made": summary["made"].replace("T", " ").replace("+00:00", " UTC"),
        "Seed": str(summary["seed"]),
        "SHA-256 of all inputs": about["inputs_sha256"][:_HASH_LENGTH],
        "Software": ", ".join(f"{name} {version}" for name, version in summary["versions"].items()),
    }
    inputs = pd.DataFrame(
        [
            (name, len(content), hashlib.sha256(content).hexdigest()[:_HASH_LENGTH], name in simulated)
            for name, content in sorted(run.inputs.items())
        ],
        columns=["File", "Bytes", "SHA-256", "Simulated"],
    )
    resolved = "\n\n".join(
        "\n".join([f"[{address}]", *(f"{key} = {value}" for key, value in keys.items())])
        for address, keys in resolved_keys(run.model).items()
    )
    blocks: list[Block] = [
        Table(pd.Series(facts).rename_axis("Item").to_frame("Value"), "This run."),
        Table(inputs.set_index("File"), "The files in the run's inputs folder, and how their hashes begin."),
        Listing(run.inputs["model.toml"].decode(), "The model file, with its includes and overrides applied"),
        Listing(resolved, "Every key of the model, with its defaults"),
    ]
    return [Section("Provenance", blocks)]
