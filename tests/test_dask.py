"""Independent work runs on a Dask cluster, and gives the serial answer."""

import joblib
import numpy as np
import pandas as pd
import pytest
from naive import planted
from scipy import stats

import oclust_stats as ocs

distributed = pytest.importorskip("distributed")


@pytest.fixture(scope="module")
def client():
    options = {"n_workers": 2, "threads_per_worker": 1, "processes": True, "host": "127.0.0.1"}
    with (
        distributed.LocalCluster(
            **options,
            dashboard_address=None,
            scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
        ) as cluster,
        distributed.Client(cluster) as client,
    ):
        yield client


def tasks_done(client):
    return np.array(list(client.run(lambda dask_worker: dask_worker.state.executed_count).values()))


X, _ = planted(0)
WORK = {
    "candidates": lambda: ocs.oclust(X, range(1, 7), max_outliers=6).candidates,
    "starts": lambda: ocs.fit_mixture(X, 4).covariances.ravel(),
    "refits": lambda: ocs.oclust(X, 3, max_outliers=6, subsets="refit").path,
    "replicates": lambda: [
        ocs.gof.kuiper_test(
            np.arange(900) ** 1.1, stats.uniform(0, 1777), rng=np.random.default_rng(0)
        ).pvalue
    ],
}


@pytest.mark.parametrize("kind", WORK)
@pytest.mark.filterwarnings("ignore::oclust_stats.BoundWarning")
def test_the_workers_do_the_work_and_the_answer_is_the_serial_one(client, kind):
    before = tasks_done(client)
    with joblib.parallel_config(backend="dask"):
        remote = WORK[kind]()
    done = tasks_done(client) - before
    assert len(done) == 2
    assert done.sum() >= 2
    pd.testing.assert_frame_equal(pd.DataFrame(remote), pd.DataFrame(WORK[kind]()), rtol=1e-7)
