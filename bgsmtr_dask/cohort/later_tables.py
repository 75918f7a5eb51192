"""Tables that are given after a cohort was made, read by the rules that its own were."""

from bgsmtr_dask.cohort.joined import Joined, join
from bgsmtr_dask.cohort.settings import IngestSettings
from bgsmtr_dask.readers.subjects import Subjects
from bgsmtr_dask.readers.table import read_table
from bgsmtr_dask.store.lifecycle import Record


def join_as_ingested(path: str, subjects: Subjects, cohort: Record) -> Joined:
    """With the cohort's missing-value codes, decimal mark, encoding and ID columns, and its choice among visits."""
    given = cohort["settings"]
    settings = IngestSettings(
        id_column=tuple(given.get("id_column", ())),
        where=tuple(given.get("where", ())),
        decimal=given.get("decimal"),
        missing=tuple(given.get("missing", ())),
    )
    return join(read_table(path, given.get("encoding")), subjects, settings, keeps_everyone=True)
