import json
import re
import tomllib

import jsonschema
import pytest

from controller.remote.payloads import schema_text
from hil.rigs.cases import SITE_TOML
from tests.support import ROOT, run


def test_the_published_schemas_are_current(tmp_path):
    assert run("firmsun", "schema", "--out", tmp_path).returncode == 0
    fresh, published = (
        {path.name: json.loads(path.read_bytes()) for path in folder.iterdir()}
        for folder in (tmp_path, ROOT / "docs" / "schemas")
    )
    assert published == fresh, "run: make docs"
    for schema in fresh.values():
        jsonschema.Draft202012Validator.check_schema(schema)


def test_the_site_schema_takes_a_site_file_and_refuses_an_unknown_key():
    schema = json.loads(schema_text("site"))
    jsonschema.validate(tomllib.loads(SITE_TOML), schema)
    with pytest.raises(jsonschema.ValidationError, match="comands"):
        jsonschema.validate(tomllib.loads(SITE_TOML + "[mqtt]\ncomands = true"), schema)


def test_the_manuals_examples_follow_the_schemas():
    examples = re.findall(r"### `(.+?)`.*?```json\n(.*?)```", (ROOT / "docs" / "mqtt.md").read_text("utf-8"), re.S)
    assert len(examples) == 12
    for topic, example in examples:
        jsonschema.validate(json.loads(example), json.loads(schema_text(topic.replace("/", "-"))))
