"""What one value cannot say and a whole file can, such as the unit of time or the order of day and month."""

from collections import Counter
from dataclasses import dataclass, field
from typing import SupportsInt

from motifwatch.errors import InputError
from motifwatch.stream.formats.settings import InputSettings

EPOCH_UNITS = ("s", "ms", "us", "ns")
_MOST_TALLIED = 200


@dataclass(frozen=True)
class Conventions:
    """Where one is None, each value is read by itself, and rejected if that leaves a doubt."""

    time_unit: str | None = None
    date_order: str | None = None
    decimal: str | None = None
    western: bool = True
    """Text that is not UTF-8, and looks like Windows-1252, is read as that."""
    signed: bool = False
    """Some amounts are negative, so one that is not is a credit."""
    clock_unit: str | None = None
    """What a time of day counts that is written as a number."""


@dataclass
class ValueSurvey:
    """A tally of what the values read so far look like. It does not depend on how they were read."""

    counts: Counter[str] = field(default_factory=Counter)
    examples: dict[str, str] = field(default_factory=dict)
    notices: dict[str, str] = field(default_factory=dict)
    """By topic, so that each is said once."""
    words: Counter[tuple[str, str, str]] = field(default_factory=Counter)
    """The rows that have each status or kind, by column, value and meaning."""

    def tally(self, column: str, value: str, meaning: str, count: int) -> None:
        word = (column, value[:100], meaning)
        if word not in self.words and len(self.words) >= _MOST_TALLIED:
            word = (column, "(others)", meaning)
        self.words[word] += count

    def add(self, sign: str, count: SupportsInt = 1, example: str = "") -> None:
        if count:
            self.counts[sign] += int(count)
            self.examples.setdefault(sign, example)

    def conventions(self, settings: InputSettings, *, by_majority: bool = False) -> Conventions:
        """The best reading of the survey so far. Unless `by_majority`, one value against is a doubt."""

        def shown_by_values(*signs: str) -> str | None:
            seen = [sign for sign in signs if self.counts[sign]]
            return (
                max(seen, key=self.counts.__getitem__) if len(seen) == 1 or (seen and by_majority) else None
            )

        return Conventions(
            time_unit=self._time_unit(),
            date_order=settings.date_order or shown_by_values("dmy", "mdy"),
            decimal=settings.decimal or shown_by_values("point", "comma"),
            western=by_majority or not self.counts["other code page"],
            signed=bool(self.counts["negative"]),
            clock_unit=next((unit for unit in ("ns", "us", "ms") if self.counts[f"clock in {unit}"]), None),
        )

    def _time_unit(self) -> str | None:
        counts = self.counts
        if not counts["number"]:
            return None
        if self._mostly("yyyymmdd"):
            return "yyyymmdd"
        if self._mostly("serial") and (counts["serial with a fraction"] or counts["named date"]):
            return "excel"
        if self._mostly("days"):
            return "d"
        return max(EPOCH_UNITS, key=counts.__getitem__)

    def _mostly(self, sign: str) -> bool:
        return self.counts[sign] >= 0.9 * self.counts["number"] > 0

    def would_differ(self, assumed: Conventions, settled: Conventions) -> bool:
        """Whether a value that was read by the assumed conventions reads otherwise by the settled ones."""
        counts = self.counts
        comma = (assumed.decimal == "comma") != (settled.decimal == "comma")
        return bool(
            (assumed.time_unit != settled.time_unit)
            or (assumed.signed, assumed.clock_unit) != (settled.signed, settled.clock_unit)
            or (assumed.date_order != settled.date_order)
            or (assumed.western != settled.western and counts["western"])
            or (assumed.decimal != settled.decimal and (counts["1,234"] or (counts["1.234"] and comma)))
        )

    def check(self, settled: Conventions, *, semicolons: bool) -> None:
        """Raises `InputError` if a value needs a convention that is not settled."""
        counts, examples = self.counts, self.examples
        if counts["refusal"]:
            raise InputError(examples["refusal"])
        if counts["unsigned"] and not (settled.signed or counts["stated side"]):
            raise InputError(examples["unsigned"])
        if counts["day or month"] and not settled.date_order:
            clash = f", as it has both {examples['dmy']} and {examples['mdy']}" if counts["dmy"] else ""
            raise InputError(
                f"{examples['day or month']} could have the day or the month first, and the file does not "
                f"settle it{clash}. Pass --date-order dmy or --date-order mdy"
            )
        # Files with semicolons come from where the comma is the decimal mark.
        doubtful = "1,234" if counts["1,234"] else "1.234" if semicolons or counts["comma"] else ""
        if counts[doubtful] and not settled.decimal:
            raise InputError(
                f"in the amount {examples[doubtful]} the mark could group thousands or start the decimals, "
                "and the file does not settle it. Name the decimal mark: --decimal point or --decimal comma"
            )

    def note_guesses(self, settled: Conventions) -> None:
        if settled.western and self.counts["western"]:
            self.notices["encoding"] = (
                f"text that is not UTF-8 is read as Windows-1252, as in {self.examples['western']}; "
                "--encoding changes that"
            )
        if self.counts["1.234"] and not settled.decimal:
            self.notices["decimal"] = (
                f"the point in {self.examples['1.234']} is read as a decimal point; if it groups "
                "thousands, pass --decimal comma"
            )
        if settled.clock_unit == "ms":
            self.notices["clock"] = "times of day are read as milliseconds; --time-unit changes that"
        if settled.time_unit == "excel":
            self.notices["unit"] = "times are read as spreadsheet serial dates; --time-unit changes that"
        elif settled.time_unit == "d":
            self.notices["unit"] = "dates are read as days since 1970; --time-unit changes that"
        elif self._mostly("serial"):
            self.notices["unit"] = (
                "times are read as seconds; if they are spreadsheet serial dates, pass --time-unit excel"
            )
