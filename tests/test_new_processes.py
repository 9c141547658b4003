"""What a new process could leave out in silence. Each of these fails until it is added."""

from typing import get_args

from ibmcarp import Scenario
from ibmcarp.checking import stepping
from ibmcarp.engine import program, year
from ibmcarp.engine.core.steps import Wanted
from ipmref.scenario import CONTROLS, CURVE_KEYS, Logistic, Timed
from validation.generated.scenarios import generate


def kinds_in(annotation):
    yield annotation
    for argument in get_args(annotation):
        yield from kinds_in(argument)


def timed_tables():
    for table, field in Scenario.model_fields.items():
        for kind in kinds_in(field.annotation):
            if isinstance(kind, type) and issubclass(kind, Timed):
                yield table, kind


def test_every_timed_table_is_among_the_controls():
    assert {table for table, _ in timed_tables()} == set(CONTROLS)


def test_every_curve_is_among_the_keys_that_are_checked_and_scaled():
    curves = set()
    for kind in (Scenario.model_fields["life"].annotation, *dict(timed_tables()).values()):
        for key, field in kind.model_fields.items():
            if Logistic in kinds_in(field.annotation) or key == "share":
                curves.add(key)
    assert curves == set(CURVE_KEYS)


def test_every_step_that_takes_or_adds_fish_is_audited(monkeypatch):
    changing = set()
    steps_of = year.steps_of

    def watched(order, setting):
        steps = steps_of(order, setting)
        changing.update(step.function for step in steps if step.needs_repack)
        return steps

    monkeypatch.setattr(year, "steps_of", watched)
    for seed in range(60):
        program.make_program(generate(seed), Wanted())
    audited = {*stepping._PROCESSES, *(p.last_function for p in stepping._PROCESSES.values())}
    assert len(changing) >= 8
    # Inbreeding depression has no IPM to be audited against.
    assert {function.__name__ for function in changing - audited} <= {"inherit"}
