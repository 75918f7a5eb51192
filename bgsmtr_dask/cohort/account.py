"""The account of an ingest: lines for people, and the full lists behind them."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

from bgsmtr_dask.words import some

TOPICS = ("Files", "Subjects", "Variants", "Measures", "Atlas", "Covariates", "Relatives")
_GREAT_LOSS = 0.2


def largest(counts: dict[str, int]) -> str:
    return some(
        [f"{name} ({counts[name]:,})" for name in sorted(counts, key=lambda name: -counts[name]) if counts[name]]
    )


@dataclass
class Account:
    """`details[topic][key]` holds all that a line shows only the start of."""

    topics: dict[str, list[str]] = field(default_factory=lambda: {topic: [] for topic in TOPICS})
    details: dict[str, Any] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)
    losses: list[tuple[str, Any]] = field(default_factory=list)  # why subjects were dropped, and who

    def say(self, topic: str, line: str) -> None:
        if line not in self.topics[topic]:
            self.topics[topic].append(line)

    def warn(self, line: str) -> None:
        """For a doubtful guess, with the flag that settles it. Warnings are printed last, and kept in the record."""
        if line not in self.warnings:
            self.warnings.append(line)

    def lose(self, key: str, names: Sequence[str] | Any, among: int, why: str, cure: str) -> None:
        """Record the subjects whom one step dropped, of the `among` that it began with. A fifth is a warning."""
        self.listing("Subjects", key, names, f"dropped, {why}")
        self.losses += [(why, names)] * bool(len(names))
        if len(names) and len(names) >= _GREAT_LOSS * among:
            self.warn(f"{len(names):,} of {among:,} subjects ({len(names) / among:.0%}) were dropped, {why}. {cure}")

    def listing(self, topic: str, key: str, names: Sequence[str] | Any, what: str) -> None:
        """Record the subjects, variants or measures to which `what` happened, if there are any."""
        if len(names):
            self.details.setdefault(topic.lower(), {}).setdefault(key, []).extend(names)
            self.say(topic, f"{len(names):,} {what}: {some(names)}.")

    def tally(self, topic: str, key: str, counts: dict[str, int], what: str) -> None:
        """Record how many values of each column `what` happened to."""
        counts = {name: count for name, count in counts.items() if count}
        if counts:
            self.details.setdefault(topic.lower(), {})[key] = counts
            self.say(topic, f"{what}: {largest(counts)}.")

    def lines(self) -> list[str]:
        return [
            line for topic, said in self.topics.items() if said for line in (topic, *(f"  {text}" for text in said))
        ]
