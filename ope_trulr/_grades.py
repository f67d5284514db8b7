"""How sure a comparison is, and in which direction."""

from __future__ import annotations

from enum import Enum


class Grade(Enum):
    """Of a lift; or of a guardrail, against its margin. The values are the words that users read."""

    PROVEN_BETTER = "proven better"
    LIKELY_BETTER = "likely better"
    LIKELY_WORSE = "likely worse"
    PROVEN_WORSE = "proven worse"
    PROVEN_SAFE = "proven safe"
    LIKELY_SAFE = "likely safe"
    LIKELY_HARMFUL = "likely harmful"
    PROVEN_HARMFUL = "proven harmful"
    OPEN = "can't tell"
    BASELINE = "baseline"

    def __str__(self) -> str:
        return self.value

    @property
    def is_good(self) -> bool:
        return self in (Grade.PROVEN_BETTER, Grade.LIKELY_BETTER, Grade.PROVEN_SAFE, Grade.LIKELY_SAFE)

    @property
    def is_bad(self) -> bool:
        return self in (Grade.PROVEN_WORSE, Grade.LIKELY_WORSE, Grade.PROVEN_HARMFUL, Grade.LIKELY_HARMFUL)

    @property
    def is_proven(self) -> bool:
        return self in (Grade.PROVEN_BETTER, Grade.PROVEN_WORSE, Grade.PROVEN_SAFE, Grade.PROVEN_HARMFUL)

    @property
    def is_open(self) -> bool:
        return self is Grade.OPEN

    @property
    def direction(self) -> str:
        """The word for it, however sure it is."""
        return "better" if self.is_good else "worse" if self.is_bad else Grade.OPEN.value


class Certainty(Enum):
    """Of a piece of advice: that of the weakest grade behind it."""

    PROVEN = "proven"
    LIKELY = "likely"

    def __str__(self) -> str:
        return self.value

    @classmethod
    def of(cls, is_proven: bool) -> Certainty:
        return cls.PROVEN if is_proven else cls.LIKELY
