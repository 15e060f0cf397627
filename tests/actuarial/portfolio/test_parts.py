"""A book valued in parts, here and on executors."""

import pickle
from concurrent.futures import Executor, Future, ThreadPoolExecutor

import numpy as np
import pytest

from bayesmort import value_book
from bayesmort.errors import noting_warnings
from tests.actuarial.portfolio.test_benefits import DATE, random_members


@pytest.fixture
def value(rates, held):
    forecast = held(rates.assign_coords(sex=("population", ["female", "male"])))
    members = random_members(40, youngest=62).assign(name="Karen Blixen")
    return lambda **options: value_book(members, forecast, 0.02, date=DATE, frequency=4, **options)


@pytest.fixture
def small_parts(monkeypatch):
    monkeypatch.setattr("bayesmort.actuarial.portfolio.parts._POINTS_A_PART", 8)


def figures(result):
    draws = (result.by_population, result.total, result.stressed, result.cash_flows, result.by_member)
    return np.concatenate([*map(np.ravel, draws), [result.individual_sd, result.duration]])


class Backwards(Executor):
    """Sends each job as another process would get it, finishes the last first, and may lose one."""

    def __init__(self, count, lost=None):
        self.count, self.lost, self.sent, self.futures = count, lost, [], []

    def submit(self, job):
        self.sent.append(pickle.dumps(job))
        self.futures.append(Future())
        for number in reversed(range(self.count)) if len(self.sent) == self.count else ():
            if number == self.lost:
                self.futures[number].set_exception(OSError("worker lost"))
            else:
                self.futures[number].set_result(pickle.loads(self.sent[number])())
        return self.futures[-1]


def count_parts(value):
    with ThreadPoolExecutor(1) as pool:
        jobs, submit = [], pool.submit
        pool.submit = lambda job: jobs.append(job) or submit(job)
        value(executor=pool)
    return len(jobs)


def test_the_size_of_the_parts_hardly_matters(value, request):
    whole = value()
    assert count_parts(value) == 2
    request.getfixturevalue("small_parts")
    assert count_parts(value) > 3
    # Only the spouses' departures from the mean curves are grouped by part.
    np.testing.assert_allclose(value().by_member, whole.by_member, rtol=1e-4)
    np.testing.assert_allclose(value().value, whole.value, rtol=1e-4)
    assert value().individual_sd == pytest.approx(whole.individual_sd, rel=1e-4)


def test_results_do_not_depend_on_the_order_of_the_workers_who_see_no_names(value, small_parts):
    executor = Backwards(count_parts(value))
    np.testing.assert_array_equal(figures(value(executor=executor)), figures(value()))
    assert not any(b"Blixen" in job for job in executor.sent)


def test_a_lost_part_is_valued_here_with_a_warning(value, small_parts):
    with pytest.warns(RuntimeWarning, match="lost 1 of .* .OSError: worker lost"):
        shared = value(executor=Backwards(count_parts(value), lost=1))
    np.testing.assert_array_equal(figures(shared), figures(value()))


@pytest.mark.parametrize("processes", [False, pytest.param(True, marks=pytest.mark.slow)])
def test_a_dask_cluster_gives_the_same_results(value, small_parts, tmp_path, processes):
    distributed = pytest.importorskip("distributed")
    with (
        distributed.LocalCluster(
            n_workers=2,
            threads_per_worker=1,
            processes=processes,
            host="127.0.0.1",
            protocol="tcp",
            dashboard_address=None,
            scheduler_kwargs={"dashboard_address": "127.0.0.1:0"},
            local_directory=tmp_path,
        ) as cluster,
        distributed.Client(cluster) as client,
        noting_warnings() as warnings,
    ):
        shared = value(executor=client)
    assert not [each for each in warnings if "executor" in each]
    np.testing.assert_array_equal(figures(shared), figures(value()))


def test_what_is_no_executor_is_refused(value):
    with pytest.raises(ValueError, match="executor must be"):
        value(executor="dask")
