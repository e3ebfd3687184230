"""All the exercises, by name. Handed-out notebooks rely on the names."""

from riccati_lab.exercises import _of_control, _of_schemes

EXERCISES = _of_schemes.EXERCISES | _of_control.EXERCISES
