"""A model or a run, however the caller names it."""

from collections.abc import Mapping
from pathlib import Path

from koura.framework.language.model import Model
from koura.runs.loading import ModelLike, load
from koura.runs.run import Run, open_run

Subject = ModelLike | Run


def opened(subject: Subject) -> Model | Run:
    """A folder that holds both a model.toml and saved results means the model, as it does to a command."""
    if isinstance(subject, Model | Run):
        return subject
    if isinstance(subject, Mapping):
        return load(subject)
    saved = Path(subject, "contents.json").is_file() and not Path(subject, "model.toml").is_file()
    return open_run(subject) if saved else load(subject)


def model_of(subject: Model | Run) -> Model:
    return subject.model if isinstance(subject, Run) else subject
