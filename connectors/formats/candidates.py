"""The one way in which a reader decides between readings of its input.

Each reading is a candidate, and evidence rules candidates out. One survivor is taken. More than one is a refusal that
names them all, each with the option that selects it.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Generic, TypeVar

from connectors.formats.contract import Context
from connectors.formats.text import typed

Value = TypeVar("Value")
_MOST_NAMED = 6


@dataclass(frozen=True)
class Candidate(Generic[Value]):
    value: Value
    meaning: str  # completes "For ...": "an hourly rate"
    option: str  # what to type to have it
    survives: bool = True


def choose(subject: str, candidates: Sequence[Candidate[Value]], context: Context) -> Value:
    """The only survivor's value. `subject` opens the refusal, which lists all candidates if none survives.

    >>> either = [Candidate("dmy", "1 February", "--date-order dmy"), Candidate("mdy", "2 January", "--date-order mdy")]
    >>> choose("'01/02' is unclear", either, Context("log.csv"))  # doctest: +ELLIPSIS
    Traceback (most recent call last):
    streaming.errors.SojournError: log.csv: '01/02' is unclear. For 1 February, give --date-order dmy; for 2 January...
    """
    survivors = [each for each in candidates if each.survives]
    if len(survivors) == 1:
        return survivors[0].value
    ways = "; for ".join(f"{each.meaning}, give {each.option}" for each in (survivors or candidates)[:_MOST_NAMED])
    raise context.refusal(f"{subject}. For {ways}{context.scope}")


def column_option(role: str, *names: str) -> str:
    """What to type to give these columns a role."""
    return "--column " + typed(f"{role}={','.join(names)}")
