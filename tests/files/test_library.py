"""What is given in place of a model or a run is met with the command that it needs."""

import pytest

from koura.errors import InputError
from koura.files.library import find_model
from koura.files.storage import load_files

pytestmark = pytest.mark.quick


@pytest.mark.parametrize(
    ("file", "program", "source"), [("starter.ss", "ss3", ""), ("config.csl2", "casal2", "config.csl2")]
)
def test_another_programs_input_is_sent_to_its_importer(tmp_path, file, program, source):
    (tmp_path / file).touch()
    for given in (tmp_path, tmp_path / file):
        with pytest.raises(InputError) as refused:
            find_model(given)
        assert f"koura import {program} {tmp_path / source} DIR" in str(refused.value)
    (tmp_path / "model.toml").touch()
    assert find_model(tmp_path) == tmp_path / "model.toml"


def test_a_model_in_place_of_a_run_is_sent_to_be_fitted(tmp_path):
    (tmp_path / "model.toml").touch()
    with pytest.raises(InputError, match="It holds a model: `koura run "):
        load_files(tmp_path)
