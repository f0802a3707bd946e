"""A few rounds of each fault, and proof that the checker notices what it should."""

import copy
from dataclasses import replace

import pytest

from tests.client.checks import recomputed
from tests.faults import scenario
from tests.faults.checker import Checker
from tests.faults.history import Seen

FAULTS = [
    scenario.kill,
    scenario.lose_replies,
    scenario.stall_watcher,
    scenario.kill,
    scenario.drop_connections,
    scenario.resume_during_compaction,
    scenario.terminate,
]


@pytest.fixture(scope="module")
def histories(tmp_path_factory):
    with scenario.single_node(tmp_path_factory.mktemp("faults")) as node:
        recorded = scenario.run_faults([node], FAULTS, seed=0)
        assert node.errors() == []
    return recorded


def test_every_guarantee_holds(histories):
    assert scenario.violations(histories) == {}


def test_the_faults_had_their_effect(histories):
    seen = scenario.coverage(histories)
    assert seen["retries answered as duplicates"]
    assert seen["resumes completed"]
    assert seen["patches"] and seen["events that change the cutset"]
    assert seen["births of handles"] and seen["deaths of handles"]
    assert seen["reads that a watcher also saw"]
    assert seen["live watches compacted"] + seen["resumes compacted"]


def first_run_of_events(history):
    """A watcher's steps, and the place of an event that two more follow."""
    steps = history.watchers[0]
    kinds = [step.kind for step in steps]
    return steps, next(i for i in range(len(steps)) if kinds[i : i + 3] == ["event"] * 3)


def drop_an_event(history):
    steps, place = first_run_of_events(history)
    del steps[place]


def drop_the_last_events(history):
    steps, place = first_run_of_events(history)
    del steps[place:]


def repeat_an_event(history):
    steps, place = first_run_of_events(history)
    steps.insert(place, steps[place])


def swap_two_events(history):
    steps, place = first_run_of_events(history)
    steps[place : place + 2] = steps[place + 1], steps[place]


def deliver_half_an_event(history):
    steps, place = first_run_of_events(history)
    half = copy.deepcopy(steps[place].event)
    half.ClearField("surface")
    steps[place] = Seen("event", half.revision, half)


def leave_out_a_change_of_the_cutset(history):
    steps = history.watchers[0]
    place = next(i for i, s in enumerate(steps) if s.kind == "event" and s.event.cutset.edges)
    rest = copy.deepcopy(steps[place].event)
    rest.ClearField("cutset")
    steps[place] = Seen("event", rest.revision, rest)


def last_birth(history):
    """Give its changes of the handles, in a copy of the event that takes the place of the real."""
    steps = history.watchers[0]
    place = max(i for i, s in enumerate(steps) if s.kind == "event" and s.event.handles.born.ids)
    steps[place] = steps[place]._replace(event=copy.deepcopy(steps[place].event))
    return steps[place].event.handles


def leave_out_a_birth(history):
    last_birth(history).ClearField("born")


def use_the_first_id_again(history):
    last_birth(history).born.ids[0] = 0
    history.writes.clear()
    del history.watchers[1:]


def leave_a_loop_with_its_old_length(history):
    last_birth(history).born.lengths[0] += 1
    history.listings = []
    del history.watchers[1:]


def lose_an_acknowledged_batch(history):
    last = history.reads[-1]
    history.reads[-1] = last._replace(revision=last.revision - 1)


def apply_a_batch_twice(history):
    """The first application leaves a revision that no acknowledgement names."""
    del history.writes[5]


def answer_a_repeat_anew(history):
    history.writes[0] = replace(history.writes[0], repeats=[history.reads[-1].revision])


def reorder_a_writer(history):
    history.writes.reverse()


def alter_last_read(history, **changes):
    last = history.reads[-1]
    history.reads[-1] = last._replace(surface=replace(last.surface, **changes))


def keep_part_of_a_batch(history):
    weights = history.reads[-1].surface.weights.copy()
    weights[0] += 1
    alter_last_read(history, weights=weights)


def renumber_the_faces(history):
    sides = history.reads[-1].surface.sides
    alter_last_read(history, sides=sides.max() - sides)


def come_back_with_other_valid_roles(history):
    surface = history.reads[-1].surface
    alter_last_read(
        history, roles=recomputed(replace(surface, weights=-surface.weights)).snapshot().roles
    )


@pytest.mark.parametrize(
    ("tamper", "guarantee"),
    [
        (drop_an_event, "watches_gap_free"),
        (drop_the_last_events, "watches_gap_free"),
        (repeat_an_event, "watches_unique"),
        (swap_two_events, "watches_ordered"),
        (deliver_half_an_event, "watches_atomic"),
        (leave_out_a_change_of_the_cutset, "loops_current"),
        (leave_out_a_birth, "handles_agree"),
        (use_the_first_id_again, "handles_keep_their_ids"),
        (leave_a_loop_with_its_old_length, "handles_exact"),
        (lose_an_acknowledged_batch, "durable"),
        (apply_a_batch_twice, "exactly_once"),
        (answer_a_repeat_anew, "exactly_once"),
        (reorder_a_writer, "writers_in_order"),
        (keep_part_of_a_batch, "never_partial"),
        (renumber_the_faces, "same_ids_and_roles"),
        (come_back_with_other_valid_roles, "same_ids_and_roles"),
    ],
)
@pytest.mark.parametrize("name", ["unweighted", "patched"])
def test_the_checker_catches(histories, name, tamper, guarantee):
    real = next(history for history in histories if history.name == name)
    watchers = [list(steps) for steps in real.watchers]
    history = replace(real, writes=list(real.writes), reads=list(real.reads), watchers=watchers)
    tamper(history)
    assert next(getattr(Checker(history), guarantee)(), None)
