"""A job that is cheap enough to stop at every moment: it counts up from its seed, and can be extended."""

from bgsmtr_dask.store.lifecycle import Job, open_store, write_store
from bgsmtr_dask.store.schema import Variable

COUNTS = Variable("group/counts", ("draw",), "int64", "counts", "none")


def job(seed, draws):
    return Job("fit", {"seed": seed, "draws": draws}, {}, growing=("draws",))


def count(place, seed=1, draws=2, *, force=False, stop=None, at=None):
    """Write the store, or raise `stop` before the draw `at`. Returns the draws that this run made."""
    made = []

    def fill(store):
        store.create(COUNTS, (draws,), (1,))
        for draw in range(draws):
            if not store.result("counts", draw):
                if draw == at:
                    raise stop
                store.write(COUNTS, draw, 10 * seed + draw)
                store.mark("counts", draw)
                made.append(draw)
        store.put(Variable(f"seed-{seed}", ("one",), "int64", "an array that no other seed's store has"), [seed])
        return {}

    write_store(place, job(seed, draws), fill, force=force)
    return made


def counts(place):
    """What a reader gets, which must be what the record promises."""
    store, record = open_store(place)
    values = store.read(COUNTS).tolist()
    assert values == [10 * record["settings"]["seed"] + draw for draw in range(record["settings"]["draws"])]
    return values
