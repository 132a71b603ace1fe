"""The last sections: what the figures rest on, and what is missing from them."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any

from gridrisk.plots.report.exhibits import Entry, Exhibit, Quantity, Section, count, exhibit_of
from gridrisk.plots.report.subject import Subject
from gridrisk.query import findings
from gridrisk.query.display import abridged
from gridrisk.store.format.description import HASH_SUFFIX
from gridrisk.store.format.labels import is_number, label
from gridrisk.text import counted, printable

_MOST_CELLS = 50
_MOST_FAILURES = 20
_MOST_WARNINGS = 10
_MOST_MEANINGS = 200


def assumptions(subject: Subject) -> Section:
    """The grid, the settings, the input files and the versions."""
    results, provenance = subject.results, subject.results.provenance
    axes = provenance["axes"]
    grid = [
        [printable(name), printable(axes[name]["key"]) if name in axes else "", abridged(values)]
        for name, values in results.dimensions.items()
    ]
    grid += [
        [printable(f"{each.name}, along {axis.name}"), printable(each.key), abridged(each.values)]
        for axis in results._description.axes
        for each in axis.coordinates
    ]
    meanings = [
        [printable(f"{name} = {value}"), *setting]
        for name, axis in axes.items()
        for value, meaning in axis["meanings"].items()
        for setting in _settings(meaning)
    ]
    files = [[printable(name), digest] for name, digest in provenance.get("inputs", {}).items()]
    sets = Exhibit(
        "Choices", "What each scenario or choice sets", ["Choice", "Key", "Value"], meanings[:_MOST_MEANINGS]
    )
    title = "Settings, with their defaults even where a column of the book takes their place"
    exhibits = [
        Exhibit("Grid", "The grid", ["Dimension", "Key", "Values"], grid),
        sets.out_of(len(meanings)),
        Exhibit("Settings", title, ["Key", "Value"], list(_settings(provenance["settings"]))),
        Exhibit("Input files", "Input files", ["File", "SHA-256"], files),
    ]
    versions = ", ".join(f"{name} {version}" for name, version in provenance.get("versions", {}).items())
    lead = [
        printable(f"The results are those in {results.path}{versions and f', computed with {versions}'}.")
    ]
    return Section(
        "assumptions", "Assumptions and input files", lead, [each for each in exhibits if each.rows]
    )


def _settings(settings: Mapping[str, Any]) -> Iterator[list[Entry]]:
    """Those that have a value. The hashes stand with the input files."""
    for key, value in settings.items():
        if value is not None and not key.endswith(HASH_SUFFIX):
            yield [
                printable(key),
                Quantity(value, None, label(value)) if is_number(value) else printable(label(value)),
            ]


def warnings(subject: Subject) -> Section:
    """The cells without a result, the notes on the inputs, and the accuracy warnings."""
    results, counts = subject.results, subject.results.warnings()
    failed = results.failures(_MOST_FAILURES)
    pending = results._read(lambda snapshot: findings.pending(snapshot, _MOST_CELLS))
    failures = exhibit_of(
        "Failed cells", "Failed cells", failed, {"failure": "Why", "replay": "To replay it"}
    )
    notes = [[printable(note)] for note in results.provenance.get("notes", ())]
    texts: list[list[Entry]] = [[printable(text), count(cells)] for text, cells in counts.items()]
    exhibits = [
        replace(failures, has_prose=True).out_of(failed.failed),
        exhibit_of("Pending cells", "Pending cells", pending, {}).out_of(pending.pending),
        Exhibit("Notes", "Notes on the inputs", ["Note"], notes),
        Exhibit(
            "Accuracy warnings", "Accuracy warnings", ["Warning", "Cells"], texts[:_MOST_WARNINGS]
        ).out_of(len(texts)),
    ]
    lead = f"Cells: {subject.status}. Accuracy warnings stand on {counted(sum(counts.values()), 'cell')}."
    return Section("warnings", "Warnings", [lead], [each for each in exhibits if each.rows])
