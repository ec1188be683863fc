"""What derives from the classes of parameters: signatures, docstrings, the stub, the reference."""

import inspect
import re
import subprocess
import sys
import typing
from pathlib import Path

import pytest

from study import Study, StudyError
from study._keys import keys_of
from study.analysis._kinds import kinds
from study.cluster._params import ClusterParams
from study.pipeline._recipe import Recipe
from study.pipeline._reference import keys_text, reference_page

ROOT = Path(__file__).parents[1]
METHODS = kinds() | {"cluster": ClusterParams}
TABLES = {key.name: key.table for key in keys_of(Recipe) if key.table}


def literals(hint):
    if typing.get_origin(hint) is typing.Literal:
        return {value for value in typing.get_args(hint) if isinstance(value, str)}
    return {value for inner in typing.get_args(hint) for value in literals(inner)}


def test_generated_files_are_current():
    command = [sys.executable, ROOT / "tools" / "generate.py", "--check"]
    done = subprocess.run(command, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr


@pytest.mark.parametrize("name", METHODS)
def test_a_method_shows_every_key(name):
    method, fields = getattr(Study, name), METHODS[name].model_fields
    parameters = inspect.signature(method).parameters
    assert parameters.keys() - {"self", "name", "contrast"} == fields.keys() - {"contrast"}
    assert [key.name for key in keys_of(METHODS[name]) if not key.meaning] == []
    for key, field in fields.items():
        assert f"\n{key} : " in method.__doc__
        assert (parameters[key].default is inspect.Parameter.empty) == field.is_required()


@pytest.mark.parametrize("name", [*TABLES, *kinds()])
def test_allowed_values_are_shown(name):
    text, page = keys_text(name), reference_page()
    for key, field in (TABLES | kinds())[name].model_fields.items():
        entry = re.search(rf"^{key}\b.*?(?=\n\n|\Z)", text.split("\n\n", 2)[2], re.M | re.S)[0]
        for value in literals(field.annotation):
            assert f'"{value}"' in entry.partition("Takes")[2]
            assert f'`"{value}"`' in page


def test_keys_in_words():
    assert "Takes a number from 0 to 0.5." in keys_text("peak")
    assert "window (required)" in keys_text("peak")
    assert "weights.dipole = 1.0" in keys_text("[cluster]")
    assert '"dDTF08"' in keys_text("network").partition("\nmeasure")[2].partition("Takes")[2][:400]
    assert all(f"  {name} " in keys_text() for name in (*TABLES, *kinds()))
    with pytest.raises(StudyError, match='Did you mean "ersp"'):
        keys_text("erps_p")
