"""Compare an answer with the right one, without ever printing the right one."""

import copy
from typing import Any, NamedTuple

import numpy as np

from riccati_lab import studies
from riccati_lab._types import Array
from riccati_lab.exercises._answers import EXERCISES
from riccati_lab.exercises._kinds import Exercise

RIGHT = "Right."  # the tests in notebooks that were handed out for grading look for this word
UNANSWERED = "Not answered yet."
_NEARLY = 0.08  # an answer this close is more often short of digits than of an idea


class Known(NamedTuple):
    """An answer within `rtol` of the `value` gets the `verdict`."""

    value: Array
    rtol: float
    verdict: str


def check(name: str, answer: Any) -> None:
    """Print whether `answer` solves the exercise `name`. A value needs three significant digits.

    `...` and None count as no answer, and so does a function that returns one of them.

    >>> check("least cost", ...)
    Not answered yet.
    """
    if name not in EXERCISES:
        raise ValueError(f"name must be that of an exercise, got {name!r}")
    with studies.expecting_warnings():
        print(_verdict(EXERCISES[name], answer))


def _verdict(exercise: Exercise, answer: Any) -> str:
    if _is_blank(answer):
        return UNANSWERED
    if exercise.trials and not callable(answer):
        return _not_yet("Pass the function itself to check, without calling it.")

    for arguments in exercise.trials or [()]:
        given = answer
        if exercise.trials:
            try:
                given = answer(*copy.deepcopy(arguments))
            except Exception as error:  # whatever the student's code does, the chapter runs on
                return _not_yet(f"Your function raised {type(error).__name__}: {error}")
        if _is_blank(given):
            return _not_yet("Your function returns nothing.") if given is None else UNANSWERED
        verdict = _compare(exercise, given, arguments)
        if verdict != RIGHT:
            return verdict
    return RIGHT


def _is_blank(value: Any) -> bool:
    return value is None or value is ...


def _not_yet(hint: str) -> str:
    return f"Not yet. {hint}"


def known_answers(exercise: Exercise, arguments: tuple[Any, ...] = ()) -> list[Known]:
    """The right value, that of each slip, and what is nearly right. The book uses them too."""
    right = np.squeeze(exercise.right(*arguments))
    known = [Known(right, exercise.rtol, RIGHT)]
    for hint, slip in exercise.slips.items():
        known.append(Known(np.squeeze(slip(*arguments)), exercise.rtol, _not_yet(hint)))
    advice = "Give three significant digits, as in 0.0864."
    if exercise.trials or (right == right.round()).all():  # more digits cannot be what it lacks
        advice = exercise.hint
    return [*known, Known(right, _NEARLY, _not_yet(f"That is close. {advice}"))]


def general_hint(exercise: Exercise) -> str:
    """The verdict on an answer that is none of the known ones."""
    return _not_yet(exercise.hint)


def _compare(exercise: Exercise, given: Any, arguments: tuple[Any, ...]) -> str:
    try:
        value = np.squeeze(np.real_if_close(np.asarray(given, dtype=complex)))
    except (TypeError, ValueError):
        return _not_yet("The answer should be one number or one array, of real numbers.")
    if np.iscomplexobj(value):
        return _not_yet("The answer should consist of real numbers, but is complex.")

    known = known_answers(exercise, arguments)
    shape = known[0].value.shape
    if value.shape != shape:
        wanted = f"have the shape {shape}" if shape else "be a single number"
        return _not_yet(f"The answer should {wanted}, but has the shape {value.shape}.")

    for other, rtol, verdict in known:
        if abs(value - other).max() <= rtol * abs(other).max():
            return verdict
    return general_hint(exercise)
