"""The table of updates, the schema and everything that the table drives agree."""

import inspect
import json

import pytest
from google.protobuf.descriptor import FieldDescriptor

from cotree.v1 import updates_pb2 as pb
from cotree_cli._commands.editing import edit
from cotree_core import Batch, Map, Op
from cotree_core.formats import read_updates
from cotree_core.model.updates import OPERATIONS, Form
from cotree_server._wire.batches import decode_batch

#: The type of each form's field in a message, and whether it is repeated.
WIRE_TYPES = {
    Form.ID: (FieldDescriptor.TYPE_INT64, False),
    Form.SWITCH: (FieldDescriptor.TYPE_BOOL, False),
    Form.ID_LIST: (FieldDescriptor.TYPE_INT64, True),
    Form.POLYGONS: (FieldDescriptor.TYPE_MESSAGE, True),
    Form.POINTS: (FieldDescriptor.TYPE_MESSAGE, True),
    Form.NUMBER: (FieldDescriptor.TYPE_DOUBLE, False),
    Form.POINT: (FieldDescriptor.TYPE_MESSAGE, False),
}
each_op = pytest.mark.parametrize("op", Op, ids=lambda op: op.name.lower())


def sample(form, place):
    """A value that differs from those at the other places."""
    return {
        Form.ID: 10 + place,
        Form.SWITCH: True,
        Form.ID_LIST: [place, 21, 22, 23],
        Form.POLYGONS: [[place, 31, 32], [33, 34, 35, 36]],
        Form.POINTS: [[place + 0.25, 2.0, 3.0], [4.0, 5.0, 6.0]],
        Form.NUMBER: place + 0.5,
        Form.POINT: [place + 0.25, 2.0, 3.0],
    }[form]


def on_wire(form, value):
    if form is Form.POLYGONS:
        return [{"vertices": polygon} for polygon in value]
    if form is Form.POINTS:
        return [on_wire(Form.POINT, point) for point in value]
    return dict(zip("xyz", value, strict=True)) if form is Form.POINT else value


def test_the_schema_has_the_same_operations():
    numbers = {op.name.lower(): op.value for op in Op}
    assert {field.name: field.number for field in pb.Update.DESCRIPTOR.fields} == numbers
    assert {name[3:].lower(): code for name, code in pb.Op.items() if code} == numbers


@each_op
def test_a_message_has_its_makers_arguments(op):
    in_message = pb.Update.DESCRIPTOR.fields_by_number[op].message_type.fields
    fields = OPERATIONS[op].fields
    assert [one.name for one in in_message] == list(fields)
    for one, field in zip(in_message, fields.values(), strict=True):
        assert (one.type, one.is_repeated) == WIRE_TYPES[field.form]
        assert field.form is not Form.ID or one.has_presence == field.optional


@each_op
@pytest.mark.parametrize("with_optional", [False, True])
def test_a_maker_a_line_and_a_message_give_one_update(op, with_optional):
    make, fields, _ = OPERATIONS[op]
    arguments = {
        name: sample(field.form, place)
        for place, (name, field) in enumerate(fields.items())
        if with_optional or not field.optional or field.form is Form.SWITCH
    }
    made = make(**arguments)
    assert made.op is op
    assert Batch.of([made]).ids.tolist() == list(made.ids)
    assert read_updates(json.dumps({"op": op.name.lower(), **arguments}).encode()) == [made]
    message = {name: on_wire(fields[name].form, value) for name, value in arguments.items()}
    decoded = decode_batch(pb.Batch(updates=[{op.name.lower(): message}]), 1).batch()
    assert (decoded.ops[0], tuple(decoded.ids), tuple(decoded.values)) == made


@each_op
def test_a_map_and_the_command_offer_it(op):
    name = op.name.lower()
    method = getattr(Map, name)
    assert method.__name__ == name
    guards = ["keep_topology", "dry_run"] if op is Op.REPLACE_FACES else []
    assert list(inspect.signature(method).parameters) == ["self", *OPERATIONS[op].fields, *guards]
    assert f" {name}:" in edit.__doc__ or f" {name}," in edit.__doc__
