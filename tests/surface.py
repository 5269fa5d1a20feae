"""What other programs can rely on, as one line for each name. `python -m tests.surface` prints it."""

import inspect
from dataclasses import fields, is_dataclass
from types import SimpleNamespace
from typing import get_args, get_type_hints

import typer.main
from pydantic import BaseModel

import pipeline
from gateway.batch.summary import COLUMNS
from gateway.cli import build_app
from gateway.config import Config
from gateway.console.api.openapi import description
from gateway.console.app import ROUTERS
from gateway.exports.bundle import unpack
from gateway.exports.formats import FILE_NAMES
from gateway.exports.result_json import result_document
from gateway.hl7.codes import CODES
from gateway.service import web
from pipeline.result import EcgResult
from tests.gateway.exports.results import stemi_result

REQUIRED = " is required"


def surface():
    parts = (
        commands(typer.main.get_command(build_app()), "ecg-gateway"),
        config_keys(Config, "config "),
        (f"config code {name}" for name in CODES),
        routes(),
        api(),
        outputs(),
        python_names(),
    )
    return sorted({line for part in parts for line in part})


def commands(command, path):
    yield f"command {path}"
    arguments = [each for each in command.params if each.param_type_name == "argument"]
    for each in command.params:
        names = [f"<{arguments.index(each) + 1}>"] if each in arguments else each.opts + each.secondary_opts
        yield from (f"command {path} {name}" for name in names)
        if each.required:
            yield f"command {path} {names[0]}{REQUIRED}"
    for name, child in getattr(command, "commands", {}).items():
        yield from commands(child, f"{path} {name}")


def config_keys(model, prefix):
    for name, field in model.model_fields.items():
        key = prefix + (field.alias or name)
        yield key
        if field.is_required():
            yield key + REQUIRED
        for inner in types_within(field.annotation):
            if inspect.isclass(inner) and issubclass(inner, BaseModel):
                yield from config_keys(inner, f"{key}.")


def types_within(hint):
    yield hint
    for argument in get_args(hint):
        yield from types_within(argument)


def routes():
    install, web.install = web.install, lambda app, gateway: None
    try:
        outside_console = web.web_app(SimpleNamespace(gateway=None)).routes
    finally:
        web.install = install
    for route in [*outside_console, *(route for router in ROUTERS for route in router.routes)]:
        yield from (f"route {method} {route.path}" for method in route.methods)


def api():
    document = description()

    def members(schema, path, sent, seen=()):
        if (reference := schema.get("$ref")) and reference not in seen:
            target = document["components"]["schemas"][reference.rpartition("/")[2]]
            yield from members(target, path, sent, (*seen, reference))
        yield from (f"{path}={value}" for value in schema.get("enum", ()))
        for name, inner in schema.get("properties", {}).items():
            yield f"{path}.{name}"
            if sent and name in schema.get("required", ()):
                yield f"{path}.{name}{REQUIRED}"
            yield from members(inner, f"{path}.{name}", sent, seen)
        for inner in (*schema.get("anyOf", ()), schema.get("items"), schema.get("additionalProperties")):
            if isinstance(inner, dict):
                yield from members(inner, path, sent, seen)

    for path, operations in document["paths"].items():
        for method, operation in operations.items():
            route = f"route {method.upper()} {path}"
            for each in operation.get("parameters", ()):
                name = f"{route} {each['name']}"
                yield from (name, name + REQUIRED) if each.get("required") else (name,)
                yield from members(each["schema"], name, True)
            bodies = {"body": operation.get("requestBody", {}), **operation["responses"]}
            for label, body in bodies.items():
                for content in body.get("content", {}).values():
                    yield from members(content.get("schema", {}), f"{route} {label}", label == "body")


def outputs():
    def keys(value, path):
        if isinstance(value, dict):
            for name, inner in value.items():
                yield f"{path}.{name}"
                yield from keys(inner, f"{path}.{name}")
        elif isinstance(value, list):
            for inner in value:
                yield from keys(inner, path)

    yield from keys(result_document(stemi_result(method_results={"any": 1})), "output result.json")
    yield from (f"summary.csv column {number} {name}" for number, name in enumerate(COLUMNS, 1))
    yield from (f"format {name} {file}" for name, files in FILE_NAMES.items() for file in files)


def python_names():
    public = {f"pipeline.{name}": getattr(pipeline, name) for name in pipeline.__all__}
    public |= {"pipeline.result.EcgResult": EcgResult, "gateway.exports.bundle.unpack": unpack}
    for name, value in public.items():
        yield f"python {name}" if callable(value) else f"python {name} = {value}"
        if callable(value):
            yield from parameters(value, f"python {name}")
        if is_dataclass(value) and name.count(".") == 1:
            yield from attributes(value, f"python {name}")


def parameters(function, path):
    for position, each in enumerate(inspect.signature(function).parameters.values(), 1):
        yield f"{path} {each.name}"
        if each.kind is not each.KEYWORD_ONLY:
            yield f"{path} {each.name} is argument {position}"
        if each.default is each.empty:
            yield f"{path} {each.name}{REQUIRED}"
        else:
            yield f"{path} {each.name} defaults to {each.default!r}"


def attributes(kind, path):
    hints = get_type_hints(kind)
    yield from (f"{path}.{name}" for name, value in vars(kind).items() if isinstance(value, property))
    for field in fields(kind):
        yield f"{path}.{field.name}"
        for inner in filter(is_dataclass, types_within(hints[field.name])):
            yield from attributes(inner, f"{path}.{field.name}")


if __name__ == "__main__":
    print(*surface(), sep="\n")
