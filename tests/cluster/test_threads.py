"""Threads in place of worker processes."""

import threading
import weakref

import numpy as np
import pytest

from bgsmtr_dask.cluster.connection import Cluster, connect


def term(seed):
    return np.random.default_rng(seed).normal(size=5) * 10.0**seed


def test_threads_give_the_bits_of_one_process_and_run_side_by_side():
    both = threading.Barrier(2, timeout=60)
    with connect({"workers": 2}) as cluster:
        runner = cluster.threaded(10).runner()
        assert sorted(runner.map(lambda _: both.wait(), range(2))) == [0, 1]
        np.testing.assert_array_equal(runner.sum(term, range(11), label="x"), Cluster().runner().sum(term, range(11)))
        assert list(runner.stream(pow, range(9), runner.share(2))) == [number**2 for number in range(9)]
        assert cluster.client is None


def test_a_sum_holds_few_of_its_terms_at_a_time():
    made, alive, submitted = [], [], threading.Event()

    def counted(seed):
        submitted.wait(60)
        made.append(weakref.ref(value := term(seed)))
        alive.append(sum(reference() is not None for reference in made))
        return value

    with connect({"workers": 1}) as cluster:
        threading.Timer(0.1, submitted.set).start()
        cluster.threaded(10).runner().sum(counted, range(64), label="x")
    assert max(alive) <= 4


def test_a_failure_is_raised_and_what_has_not_begun_is_dropped():
    begun = []

    def task(number):
        begun.append(number)
        threading.Event().wait(0.01)
        return 1 / number

    with connect({"workers": 2}) as cluster, pytest.raises(ZeroDivisionError):
        cluster.threaded(10).runner().map(task, range(1000))
    assert len(begun) < 1000


def test_long_work_and_a_users_own_cluster_keep_their_processes(client):
    with connect({"workers": 2}) as cluster:
        assert cluster.threaded(1e6) is cluster
    with connect({"scheduler": client.scheduler.address}) as cluster:
        assert cluster.threaded(10) is cluster
