"""What a check returns."""

from enum import StrEnum
from typing import NamedTuple


class Verdict(StrEnum):
    """REPRODUCED: no exception found. CORRECTED: an edge case fails. REFUTED: the claim does."""

    REPRODUCED = "reproduced"
    CORRECTED = "holds with a correction"
    REFUTED = "refuted"


class Finding(NamedTuple):
    """A verdict, the computation behind it, and whether that was exact or in floating point."""

    verdict: Verdict
    evidence: str
    exact: bool = False


def judge(as_stated: bool, evidence: str, *, amended: bool = False, exact: bool = False) -> Finding:
    """`amended`: the claim holds once an edge case or a detail is put right."""
    fallback = Verdict.CORRECTED if amended else Verdict.REFUTED
    return Finding(Verdict.REPRODUCED if as_stated else fallback, evidence, exact)


def require(hypothesis: bool, name: str) -> None:
    """A problem outside a claim's hypotheses can neither support nor refute it."""
    if not hypothesis:
        raise ValueError(f"this problem does not meet the claim's hypothesis: {name}")
