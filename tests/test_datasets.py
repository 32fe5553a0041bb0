import numpy as np
from sklearn import datasets as sklearn_datasets

from oclust_stats.datasets import blue_crabs, load_crabs, load_wine


def test_wine_agrees_with_scikit_learn():
    wine, theirs = load_wine(), sklearn_datasets.load_wine()
    np.testing.assert_array_equal(wine.labels, theirs.target)
    # The two copies of the data differ in a few cells.
    assert np.isclose(wine.data, theirs.data, atol=0.006).mean() > 0.995
    assert wine.frame.columns.tolist() == ["Class", *wine.data.columns]
    assert "Forina" in wine.credit


def test_crabs_groups():
    crabs = load_crabs()
    names = crabs.frame["sp"].map({"B": "blue ", "O": "orange "})
    names += crabs.frame["sex"].map({"M": "male", "F": "female"})
    assert [crabs.label_names[g] for g in crabs.labels] == names.tolist()
    assert np.bincount(crabs.labels).tolist() == [50] * 4
    assert crabs.data.iloc[0].tolist() == [8.1, 6.7, 16.1, 19.0, 7.0]


def test_blue_crabs_change_one_cell():
    plain, changed = blue_crabs(), blue_crabs(0)
    assert plain.data.columns.tolist() == ["RW", "CL"]
    assert np.argwhere((plain.data != changed.data).to_numpy()).tolist() == [[24, 1]]
    assert changed.data.loc[24, "CL"] == 0
    assert changed.labels.tolist() == [0] * 50 + [1] * 50


def test_loads_are_independent():
    data = load_wine().data
    data.iloc[0, 0] = -1
    assert load_wine().data.iloc[0, 0] == 14.23
