"""The descriptions in `docs/api`, and a check of any exchange against them."""

import json
import re
from dataclasses import dataclass
from urllib.parse import parse_qsl

import yaml
from openapi_schema_validator import OAS31Validator, oas31_format_checker

from tools import ROOT

FOLDER = ROOT / "docs/api"
METHODS = ["get", "put", "post", "patch", "delete"]
# The only statuses that `default` stands for.
COMMON = [401, 403, 408, 413, 415, 503]
DOCUMENTS = {it.name: yaml.load(it.read_text(), yaml.CSafeLoader) for it in FOLDER.glob("*.yaml")}


def resolved(node, file, within=()):
    """A copy without references. A schema that contains itself ends at the fourth level, as a
    limit's tiers do."""
    if isinstance(node, list):
        return [resolved(it, file, within) for it in node]
    if not isinstance(node, dict):
        return node
    own = {key: resolved(value, file, within) for key, value in node.items() if key != "$ref"}
    if "$ref" not in node:
        return own
    other, pointer = node["$ref"].split("#/")
    if within.count(pointer) == 4:
        return {"not": {}}
    target = DOCUMENTS[other or file]
    for part in pointer.split("/"):
        target = target[part]
    target = resolved(target, other or file, (*within, pointer))
    return {"allOf": [target], **own} if own else target


def closed(schema, whole=True):
    """The same, but refusing members that it does not name. The files let answers grow."""
    # An empty schema stands for any value.
    if not isinstance(schema, dict) or not schema:
        return schema
    schema = dict(schema)
    for key in {"allOf", "anyOf", "oneOf"} & set(schema):
        schema[key] = [closed(it, whole=False) for it in schema[key]]
    for key in {"items", "additionalProperties"} & set(schema):
        schema[key] = closed(schema[key])
    if "properties" in schema:
        schema["properties"] = {name: closed(it) for name, it in schema["properties"].items()}
    return {"unevaluatedProperties": False, **schema} if whole else schema


def validate(value, schema):
    OAS31Validator(closed(schema), format_checker=oas31_format_checker).validate(value)


def check_body(message, declared):
    if not message.content:
        assert "content" not in declared
        return
    media = message.headers["content-type"].split(";")[0]
    if schema := declared["content"][media].get("schema"):
        text = message.content.decode()
        if media.endswith("json"):
            values = [json.loads(text)]
        elif media.endswith("jsonl"):
            values = map(json.loads, text.splitlines())
        else:
            values = [dict(parse_qsl(text)) if media.endswith("urlencoded") else text]
        for value in values:
            validate(value, schema)


@dataclass(eq=False)
class Operation:
    file: str
    method: str
    path: str
    spec: dict

    def __repr__(self):
        return f"{self.method} {self.path}"

    @property
    def role(self):
        return next((it["token"][0] for it in self.spec["security"] if "token" in it), None)

    def check(self, response):
        """The answer must be one that is described, and so must a request that succeeded."""
        status, answers = response.status_code, self.spec["responses"]
        declared = answers.get(str(status)) or (status in COMMON and answers.get("default"))
        assert declared, f"{self} answered {status}: {response.text}"
        check_body(response, declared)
        headers = declared.get("headers", {})
        for name, header in headers.items():
            if header.get("required") or name in response.headers:
                validate(response.headers[name], header["schema"])
        assert ("etag" in response.headers) == ("ETag" in headers), self
        assert "scef-request-id" in response.headers
        if response.is_success:
            check_body(response.request, self.spec.get("requestBody", {}))
            assert set(response.request.url.params) <= self.parameters("query"), self

    def parameters(self, place):
        return {it["name"] for it in self.spec["parameters"] if it["in"] == place}


def operations():
    for file, document in DOCUMENTS.items():
        for path, item in resolved(document["paths"], file).items():
            for method in (it for it in METHODS if it in item):
                spec = {"security": document.get("security"), **item[method]}
                spec["parameters"] = item.get("parameters", []) + spec.get("parameters", [])
                yield Operation(file, method.upper(), path, spec)


OPERATIONS = list(operations())


def operation_of(request):
    [found] = (
        it
        for it in OPERATIONS
        if it.method == request.method
        and re.fullmatch(re.sub(r"{\w+}", "[^/]+", it.path), request.url.path)
    )
    return found
