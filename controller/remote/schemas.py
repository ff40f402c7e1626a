"""JSON Schemas for the site file and each MQTT payload, generated from the models that read and write them."""

import json

from pydantic import BaseModel

from controller.config import Site
from controller.remote.commands import COMMANDS
from controller.remote.payloads import Ack, AlarmChange, GateBids, Presence, Telemetry

MODELS: dict[str, type[BaseModel]] = {
    "site": Site,
    "status": Presence,
    "telemetry": Telemetry,
    "bids": GateBids,
    "alarms": AlarmChange,
    "ack": Ack,
    **{topic.replace("/", "-"): model for topic, model in COMMANDS.items()},
}


def schema_text(name: str) -> str:
    schema = {"$schema": "https://json-schema.org/draft/2020-12/schema", **MODELS[name].model_json_schema()}
    return json.dumps(schema, indent=2, ensure_ascii=False) + "\n"
