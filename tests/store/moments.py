"""Each state that a killed run can leave a store in."""

import os
import shutil
import threading
from contextlib import suppress

import pytest


def states_during(run, store):
    """Copies of the store as it is before each file is put in place or removed."""
    states, turn = [], threading.RLock()

    def after_a_copy(change):
        def copy_and_change(*arguments, **options):
            with turn:
                states.append(store.with_name(f"state-{len(states)}"))
                with suppress(FileNotFoundError):
                    shutil.copytree(store, states[-1], ignore=shutil.ignore_patterns("heartbeat-*"))
                return change(*arguments, **options)

        return copy_and_change

    with pytest.MonkeyPatch.context() as patch:
        for name in ("replace", "unlink", "link"):
            patch.setattr(os, name, after_a_copy(getattr(os, name)))
        run(store)
    assert len(states) > 20
    return states
