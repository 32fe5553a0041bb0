"""Ordinary mistakes in covariates, weights, known groups and categories."""

import numpy as np
import pandas as pd
import polars as pl
import pytest
from informed_tables import survey

import oclust_stats as ocs

FRAME, LABELS = survey()
X = FRAME[["u", "v", "x"]]
BESIDE = {
    "covariates": FRAME[["age", "batch"]],
    "weights": FRAME["w"],
    "known": FRAME["group"],
    "categorical": FRAME[["site"]],
}
NAMED = {"covariates": ["age", "batch"], "weights": "w", "known": "group", "categorical": ["site"]}


def spoiled(name, value):
    column = FRAME[name].copy()
    column.iloc[5] = value
    return column


@pytest.fixture(scope="module")
def fit():
    return ocs.fit_mixture(FRAME, 2, **NAMED)


@pytest.mark.parametrize(
    ("table", "facts"),
    [
        (X, BESIDE),
        (X, {name: one.iloc[::-1] for name, one in BESIDE.items()}),
        (X, BESIDE | {"known": FRAME["group"].dropna()}),
        (X, BESIDE | {"known": FRAME["group"].dropna().to_dict()}),
        (X, BESIDE | {"known": pd.Categorical(FRAME["group"])}),
        (X.to_numpy(), {name: one.to_numpy() for name, one in BESIDE.items()}),
        (X.to_numpy(), {name: one.to_numpy().tolist() for name, one in BESIDE.items()}),
        (pl.DataFrame(FRAME.astype(object).where(FRAME.notna(), None).to_dict("list")), NAMED),
        (FRAME.astype({"batch": "category", "site": "string"}), NAMED),
        (X.assign(s=FRAME["site"]).to_numpy(), BESIDE | {"categorical": [3]}),
    ],
)
def test_every_way_to_give_them_is_one_fit(fit, table, facts):
    other = ocs.fit_mixture(table, 2, **facts)
    assert other.loglik == pytest.approx(fit.loglik, rel=1e-10)
    np.testing.assert_allclose(other.coefficients, fit.coefficients, atol=1e-6)


@pytest.mark.parametrize(
    ("facts", "words"),
    [
        *(
            ({name: one.to_numpy()[1:]}, f"{name} has 239 rows, but X has 240")
            for name, one in BESIDE.items()
        ),
        ({"weights": FRAME["w"].add_suffix("!")}, "index of weights does not match"),
        ({"weights": spoiled("w", -1)}, r"weights holds -1 in row 5 \(index 'r5'\)"),
        ({"weights": spoiled("w", np.nan)}, "weights holds a missing value in row 5"),
        ({"weights": spoiled("w", np.inf)}, "weights holds inf"),
        ({"weights": np.zeros(240)}, "all zero"),
        ({"weights": FRAME["site"]}, "'weights' holds text"),
        ({"weights": 2.0}, "a value for each row"),
        ({"weights": X}, "weights has 3 columns"),
        ({"weights": "U"}, "Did you mean 'u'"),
        ({"covariates": FRAME[["age"]].assign(one=1)}, "'one' is constant"),
        ({"covariates": FRAME[["age"]].assign(lab="a")}, "'lab' is constant"),
        (
            {"covariates": FRAME[["age", "w"]].assign(born=2020 - FRAME["age"])},
            "'born' is a linear combination of 'age',",
        ),
        ({"covariates": FRAME[["batch"]].assign(day=FRAME["batch"] == "b")}, r"of 'batch\[b\]'"),
        ({"covariates": FRAME[["age", "u"]]}, "'u' of X is determined by the covariates"),
        (
            {"covariates": spoiled("age", np.nan)},
            "'age' of covariates has a missing value in row 5",
        ),
        ({"covariates": spoiled("age", np.inf)}, "infinite"),
        ({"covariates": FRAME.index}, "240 levels in 240 rows, so it is an identifier"),
        ({"covariates": pd.date_range("2020", periods=240)}, "dates or times"),
        ({"covariates": ["u", "v", "x"]}, "no measurement is left"),
        ({"covariates": "u", "weights": "u"}, "named in covariates and weights"),
        ({"slopes": "shared"}, "about covariates"),
        ({"covariates": "u", "slopes": "common"}, "slopes must be"),
        ({"categorical": ["u"]}, "identifier or a measurement"),
        ({"categorical": ["sex"]}, "names the column 'sex'"),
        ({"categorical": spoiled("site", None)}, 'missing="fit" to keep them'),
        ({"known": FRAME["batch"]}, "known names 3 groups"),
        ({"known": LABELS - 1}, "known holds -1"),
    ],
)
@pytest.mark.parametrize("call", [ocs.oclust, ocs.fit_mixture])
def test_a_mistake_is_named(call, facts, words):
    with pytest.raises((ocs.InputError, TypeError), match=words):
        call(X, 2, **facts)


def test_a_row_without_its_covariate_is_dropped_and_one_without_a_category_is_kept():
    frame = FRAME.assign(age=spoiled("age", np.nan), site=FRAME["site"].mask(FRAME.index == "r6"))
    for missing, dropped in (("fit", [5]), ("drop", [5, 6])):
        fit = ocs.fit_mixture(frame, 2, missing=missing, **NAMED)
        assert np.flatnonzero(fit.labels == -2).tolist() == dropped


def test_new_rows_find_their_facts_by_name_or_beside_them(fit):
    expected = fit.predict_proba(FRAME)
    np.testing.assert_array_equal(fit.predict_proba(FRAME.iloc[:, ::-1]), expected)
    bare, beside = FRAME.drop(columns=["age", "batch"]), FRAME[["batch", "age"]].iloc[::-1]
    np.testing.assert_array_equal(fit.predict_proba(bare, covariates=beside), expected)
    np.testing.assert_allclose(fit.predict_proba(FRAME.iloc[7]), expected[[7]])
    np.testing.assert_allclose(fit.predict_proba(FRAME.to_numpy()), expected)
    with pytest.raises(ocs.InputError, match="fit had 'age' and 'batch' in covariates"):
        fit.predict(bare)
    with pytest.raises(ocs.InputError, match="fit had 'site' in categorical"):
        fit.predict(FRAME.drop(columns="site"))
    with pytest.raises(ocs.InputError, match="covariates has 1 column"):
        fit.predict(bare, covariates=FRAME["age"].to_numpy())
    with pytest.raises(ocs.InputError, match="made without covariates"):
        ocs.fit_mixture(X, 2).predict(X, covariates=FRAME["age"])


def test_a_level_that_the_fit_never_saw(fit):
    with pytest.raises(ocs.InputError, match="'batch' has the level 'd', which the fit never saw"):
        fit.predict(FRAME.assign(batch="d"))
    with pytest.warns(ocs.OclustWarning, match="never saw 'east' in 'site'"):
        unseen = fit.score_samples(FRAME.assign(site="east"))
    either = [fit.score_samples(FRAME.assign(site=site)) for site in ("north", "south")]
    np.testing.assert_allclose(unseen, np.logaddexp(*either))


def test_the_first_level_of_a_categorical_covariate_is_its_baseline():
    batch = pd.Series(pd.Categorical(FRAME["batch"], ["c", "unused", "a", "b"]), X.index, name="q")
    assert ocs.fit_mixture(X, 1, covariates=batch).terms == ("Intercept", "q[a]", "q[b]")


def test_a_cluster_that_lacks_a_level_says_so():
    batch = FRAME["batch"].mask((LABELS == 0) & (FRAME["batch"] == "c"), "a")
    with pytest.warns(ocs.OclustWarning, match=r"do not vary in 'batch\[c\]'.*shared"):
        ocs.oclust(
            X, 2, covariates=FRAME[["age"]].assign(batch=batch), known=LABELS, rule="sequential"
        )


def test_no_advice_leaves_a_known_group_without_a_cluster():
    with pytest.raises(ocs.CollapseError) as caught:
        ocs.oclust(X, 3, known=[*LABELS[:-1], 2], covariance="VVI", gross=None)
    assert "n_clusters=" not in str(caught.value)


def test_nothing_that_is_given_is_changed():
    frame, weights = FRAME.copy(), FRAME["w"].to_numpy(copy=True)
    ocs.fit_mixture(frame.drop(columns="w"), 2, **NAMED | {"weights": weights})
    pd.testing.assert_frame_equal(frame, FRAME)
    np.testing.assert_array_equal(weights, FRAME["w"])
