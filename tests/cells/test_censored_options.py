"""The ways to say what is censored or coded, and the mistakes in saying it."""

import cell_tables as tables
import numpy as np
import pandas as pd
import pytest
from sklearn.mixture import GaussianMixture

import oclust_stats as ocs

VALUES = tables.clean(0, 3, gap=0, size=40)[0]
X = pd.DataFrame(VALUES, [f"r{i}" for i in range(80)], ["cd", "pb", "zn"]).clip(
    lower=[-0.5, -9, -9]
)
MASK = -(X <= -0.5).astype(int) * [1, 0, 0]


def run(data=X, **options):
    return ocs.oclust(data, 1, max_outliers=2, **options)


@pytest.mark.parametrize(
    "censored",
    [
        "auto",
        {"cd": "auto"},
        {"cd": [-0.5, np.inf]},
        {"cd": MASK["cd"][::-1]},
        MASK,
        MASK.iloc[::-1, ::-1].assign(other=1),
        MASK.reset_index(drop=True).replace(0, np.nan),
        MASK.to_numpy(float),
        MASK.to_numpy().tolist(),
    ],
    ids=range(9),
)
def test_every_form_gives_the_same_fit_and_reads_new_rows_alike(censored):
    before, expected = X.copy(), run(censored={"cd": (-0.5, None)})
    result = run(censored=censored)
    assert result.censored.equals(MASK.astype(np.int8))
    pd.testing.assert_frame_equal(result.score_rows(X), expected.score_rows(X))
    assert X.equals(before)


def test_a_mask_with_nothing_censored_is_the_plain_run():
    assert run(VALUES, censored=0 * VALUES).path.equals(run(VALUES).path)


def test_new_rows_can_have_other_limits():
    result, row = run(censored=MASK), X.iloc[:1].assign(cd=9.0)
    assert result.predict(row).tolist() == [-1]
    assert result.predict(row, censored=[[-1, 0, 0]]).tolist() == [0]
    assert result.predict(row, censored={"cd": (9, None)}).tolist() == [0]


def test_a_mask_follows_its_rows_past_dropped_ones():
    holed = X.copy()
    holed.iloc[:3, 1] = np.nan
    result = run(holed, censored=MASK, missing="drop")
    assert result.mixture.loglik == pytest.approx(run(X[3:], censored=MASK).mixture.loglik)
    assert result.impute().iloc[:3].isna().all(axis=None)


@pytest.mark.parametrize(
    ("censored", "words"),
    [
        ({"cd": (None, -0.5)}, "'cd' is wholly censored.*wrong side"),
        ({"cd": (99, None)}, "'cd' is wholly censored"),
        ({"cd": (1, -1)}, "wrong sides"),
        (-MASK, "wrong side of column 'cd'"),
        (MASK * 0 + [0, -1, 0], "'pb' is wholly censored"),
        (MASK.to_numpy()[1:], r"shape \(79, 3\), but X has \(80, 3\)"),
        (MASK.to_numpy().T, r"shape \(3, 80\)"),
        (MASK[["cd"]], "lacks columns.*'pb'"),
        (MASK.rename(index=str.upper), "index of censored"),
        (MASK != 0, "True, which names no side"),
        (2 * MASK, "holds -2"),
        ({"cd": 0.05}, r"names no side. Give \(0.05, None\)"),
        ({"cd": ("low", None)}, "A limit of column 'cd' is 'low'"),
        ({"cd": (1, 2, 3)}, r"as \(low, high\)"),
        ({"Cd": (0, None)}, "names the column 'Cd'"),
        ("left", "censored must be"),
        (0.05, "censored must be"),
    ],
    ids=range(17),
)
def test_a_mistake_is_named(censored, words):
    for call in (
        run,
        lambda **how: ocs.fit_mixture(X, 1, **how),
        lambda **how: ocs.auto_oclust(X, **how),
    ):
        with pytest.raises((ocs.InputError, TypeError), match=words):
            call(censored=censored)


def test_a_censored_cell_needs_its_limit():
    with pytest.raises(ocs.InputError, match="whose value is missing"):
        run(X.mask(MASK != 0), censored=MASK, missing="fit")


@pytest.mark.parametrize(
    "option", [{"censored": MASK}, {"trim": "cells"}], ids=["censored", "trim"]
)
@pytest.mark.parametrize("model", [{"n_factors": 1}, {"fitter": GaussianMixture(1)}], ids=str)
def test_a_model_that_takes_no_gaps_refuses_by_name(option, model):
    with pytest.raises(ocs.InputError, match=f"(?=.*{next(iter(option))}).*{next(iter(model))}"):
        run(**option, **model)


def test_a_code_is_a_gap_in_the_fit_and_in_new_rows_and_stays_in_the_data():
    coded = pd.DataFrame(VALUES, columns=list("abc"))
    coded.iloc[:9, 1] = [98, 99, 99] * 3
    result = run(coded, missing_codes={"b": [98, 99]})
    plain = run(coded.mask(coded > 90), missing="fit")
    assert result.path.equals(plain.path)
    assert result.impute().equals(plain.impute())
    assert result.data.equals(coded)
    assert np.array_equal(result.predict(coded), plain.predict(coded.mask(coded > 90)))
    assert ocs.oclust(result.data, **result.options).path.equals(result.path)
    dropped = run(coded, missing_codes={"b": [98, 99]}, missing="drop")
    assert np.flatnonzero(dropped.labels == -2).tolist() == list(range(9))
    with pytest.raises(ocs.InputError, match="missing_codes gives 'none'"):
        run(coded, missing_codes={"b": "none"})


def test_the_estimator_takes_limits_and_cells():
    model = ocs.OCLUST(1, censored={"cd": (-0.5, None)}, trim="cells").fit(X)
    assert np.array_equal(model.predict(X), model.labels_)
    assert model.result_.censored.equals(MASK.astype(np.int8))
    assert np.isfinite(model.score(X))
