"""Decide which entry of a file plays which part, and notice what is left over."""

from typing import Any

import numpy as np

from riccati_lab._control.files.entries import Entries, Unreadable

_MASS = ("mass", "massmatrix", "mass_matrix")
_SAMPLING = ("ts", "tsam", "dt")
_CROSS_TERM = "if it is the cross term, pass it to finite_horizon_lqr as N"
_TERMINAL = "if it is the terminal weight, pass it to finite_horizon_lqr as Qf"
_ADVICE = {
    **dict.fromkeys(("n", "s"), _CROSS_TERM),
    **dict.fromkeys(("qf", "q_f", "qt", "x0", "p0"), _TERMINAL),
}


class Choice:
    """The entries of a file, with the matrices that the caller `given` in front of them.

    Attributes
    ----------
    notes : list of str
        What was assumed.
    """

    def __init__(self, entries: Entries, given: dict[str, Any]):
        structs = [value for value in entries.values() if isinstance(value, dict)]
        with_plant = [fields for fields in structs if {"A", "a", "A_"} & fields.keys()]
        if len(with_plant) == 1 and not {"A", "a"} & entries.keys():
            entries = with_plant[0] | entries
        self.entries = entries
        self.notes: list[str] = []
        self._given = {name: value for name, value in given.items() if value is not None}
        self._used: set[str] = set()

        self._refuse_discrete()
        self.A = self._required("A")
        self.n = _shape(self.A)[0]
        self.B = self._required("B")
        if isinstance(self.B, np.ndarray) and self.B.shape == (1, self.n):
            self.B = self.B.T  # a .mat file stores a 1-D array as a row
        self.m = int(np.prod(_shape(self.B))) // max(self.n, 1)
        self.E = self.optional("E", (self.n, self.n), *_MASS)

    def optional(self, part: str, shape: tuple[int | None, int], *aliases: str) -> Any:
        """The matrix for that part, or None. Under a loose name, it must have the right shape."""
        value = self._given.get(part, part)
        if not isinstance(value, str):
            self._used |= {part, part.lower()}
            return value
        if part in self._given and value not in self.entries:
            raise ValueError(f"{part} = {value!r} names no entry")

        loose = [name for name in self.entries if name.lower() in (part.lower(), *aliases)]
        for name in [value, f"{part}_", *loose]:
            entry = self.entries.get(name)
            if entry is None or 0 in _shape(entry):
                continue
            # A lone number called E or c is more likely a material constant than a matrix.
            meant = part in "ABQR" or (name == value and _shape(entry) != (1, 1))
            if meant or _fits(entry, shape):
                self._used |= {name, part}
                if isinstance(entry, Unreadable):
                    raise ValueError(f"{name} is unreadable: {entry.reason}")
                return entry
        return None

    def _required(self, part: str) -> Any:
        value = self.optional(part, (None, 0))
        if value is None:
            objects = (
                e for e in self.entries.values() if isinstance(e, Unreadable) and e.is_object
            )
            hint = next((f", and one entry is no matrix: {entry.reason}" for entry in objects), "")
            raise ValueError(f"{part} is missing{hint}")
        return value

    def _refuse_discrete(self) -> None:
        periods = {name: value for name, value in self.entries.items() if name.lower() in _SAMPLING}
        if "Ts" in self._given:
            periods = {"Ts": np.asarray(self._given["Ts"])}
        for name, value in periods.items():
            if _fits(value, (1, 1)) and np.any(value != 0):
                raise ValueError(
                    f"the plant is discrete, with {name} = {np.ravel(value)[0]:g}, and a System "
                    "is continuous; pass its matrices to riccati_lab.discrete_lqr. If that is no "
                    "sampling time, pass Ts=0"
                )

    def left_out(self) -> list[str]:
        """A sentence for each unused entry that could change the answer."""
        n, m = self.n, self.m
        sentences = []
        for name, value in self.entries.items():
            if name in self._used or not _is_numeric(value) or not _is_nonzero(value):
                continue
            square = _fits(value, (n, n))
            like_B = _fits(value, (n, m)) or (m == 1 and _fits(value, (1, n)))
            known = name.lower() in _ADVICE
            as_mass = f"if it is a mass matrix, pass E={name!r}"
            if name == "D" and any("CᵀC" in note for note in self.notes):
                sentences.append("D is left out: the cost weighs Cy, and not Cy + Du")
            elif name in ("Q", "q") and "Q" not in self._used:
                sentences.append(f"{name} is left out: the weight is CᵀC")
            elif name.lower() == "x0" and not square:
                continue  # an initial state changes no gain
            elif known and (square or like_B or (name.lower() == "qf" and _fits(value, (1, 1)))):
                sentences.append(f"{name} is left out; {_ADVICE[name.lower()]}")
            elif square and name not in ("C", "D") and (n > 1 or name.lower() == "m"):
                sentences.append(f"{name} is left out; {as_mass}")
            elif name == "E" or name.lower() in _MASS:
                sentences.append(f"{name} is left out, since it is not {n}×{n} like A")
        return sentences


def _shape(value: Any) -> tuple[int, ...]:
    """As a matrix: a number is 1×1, and a 1-D array is a row."""
    if isinstance(value, dict | Unreadable):
        return (-1, -1)
    try:
        shape = np.shape(value)
    except ValueError:  # ragged; the checks on the matrices will say so
        return (len(value), -1)
    return (1, 1, *shape)[-max(2, len(shape)) :]


def _is_numeric(value: Any) -> bool:
    return hasattr(value, "dtype") and value.dtype.kind in "biufc"


def _is_nonzero(value: Any) -> bool:
    return bool((value != 0).sum())


def _fits(value: Any, shape: tuple[int | None, int]) -> bool:
    if not _is_numeric(value):
        return False
    return _shape(value) == (shape[0] or _shape(value)[0], shape[1])
