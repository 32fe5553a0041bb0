"""The automatic choice of every option, in stages that each narrow the next.

1. For one, two, ... clusters, search for a partition under t clusters with a prior, and try powers
   from it. Stop when further clusters stop paying.
2. With the best number of clusters, search again under the powers, if they help.
3. Fit the other covariance structures, and more and more factors, from that partition.
4. Offer the winner's model and powers to the other numbers of clusters. If one then leads, take it
   through stages 2 and 3.
5. See whether the best of those needs its heavy tails and its prior.

Every fit has a uniform background. So an outlier gives no credit to a heavy tail, a power or a
further cluster, and all fits are scored on the same rows in the user's units.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from itertools import chain
from typing import NamedTuple

import numpy as np

from oclust_stats._em import (
    FACTOR_COUNTS,
    FACTOR_STRUCTURES,
    IDENTITY,
    LEAST_SPARE_ROWS,
    VARIABLE,
    Model,
    Structure,
    memberships,
    most_factors,
    run_em,
    spare_rows,
)
from oclust_stats._inputs import MODEL_NAMES, Powers, pairs_never_together, scaling_for
from oclust_stats._runtime import map_tasks
from oclust_stats._starts._background import Candidate, Sample, draw_sample, fit_partition, judge
from oclust_stats._starts._family import has_heavy_tails
from oclust_stats._starts._groups import far_groups
from oclust_stats._starts._ownership import least_cluster_size
from oclust_stats._starts._powers import PowerSearch
from oclust_stats._starts._search import search
from oclust_stats._typing import Floats, Ints

MOST_ROWS = 5000
_FIRST_STRUCTURES = ("VVI", "EEE", "VEE", "VEV", "VVV")
_POWER_ROUNDS = 3
_ROWS_A_FACTOR = 5  # with fewer, factors fit noise faster than BIC charges for it
_SPARE_ROWS = 12  # beyond p; fewer rows are a group of outliers, unless the table is tiny
_GROUP_LEVEL = 1e-4
_MOST_TURNED = 20  # columns
_PATIENCE = 2  # numbers of clusters that may fail to improve, one after another
_AT_ONCE = 2  # numbers of clusters, whatever the workers
_ROWS_A_PSEUDO_ROW = 10  # with more, a cluster has no use for the prior
_COARSE = 0.1  # rounding's share of a cluster's variances, summed over its directions

SMALL, TOO_SMALL, OVERLAP = "small cluster", "cluster too small to fit", "clusters overlap"


class Trial(NamedTuple):
    """One candidate's fit."""

    model: Model
    powers: Powers | None
    labels: Ints  # of the search's rows, with -1 for the background
    sizes: Ints
    loglik: float  # in the user's units
    n_parameters: int
    entropy: float
    rounding: float  # the largest tr(Σ_g⁻¹ Δ), for the variances Δ that rounding causes

    @property
    def bic(self) -> float:
        return float(self.n_parameters * np.log(len(self.labels)) - 2 * self.loglik)

    @property
    def icl(self) -> float:
        return self.bic + 2 * self.entropy


class _View(NamedTuple):
    """The search's rows under some powers."""

    powers: Powers | None
    sample: Sample
    log_jacobian: float

    def trial(self, candidate: Candidate) -> Trial | None:
        """None where gaps leave so few rows that the likelihood has no maximum to compare."""
        sample, (model, components, *_) = self.sample, candidate.fit
        # Rows that a search turned out of a component count again, as background.
        whole = judge(sample, run_em(sample.rows, model, components, max_iterations=0))
        every = np.arange(len(whole.labels))
        spare = spare_rows(sample.rows, model, components, every, whole.labels, LEAST_SPARE_ROWS)
        if spare[0].min() < min(LEAST_SPARE_ROWS, spare[1].min()):
            return None
        labels = np.empty(len(sample.numbers), np.int64)
        labels[sample.numbers] = whole.labels
        n_powers = int(np.sum(self.powers.exponents != 1)) if self.powers else 0
        precisions = [np.diag(components.precision(g)) for g in range(len(whole.sizes))]
        return Trial(
            model,
            self.powers,
            labels,
            whole.sizes,
            whole.fit.plain_loglik + self.log_jacobian,
            model.n_parameters(*components.means.shape) + 1 + n_powers,
            whole.entropy,
            float(np.max(precisions @ sample.rows.steps**2 / 12)),
        )

    def candidate(self, source: Trial, model: Model) -> Candidate | None:
        labels, sample = source.labels[self.sample.numbers], self.sample
        return fit_partition(sample, model, labels, len(source.sizes), sample.rough_tolerance)

    def fit(self, source: Trial, model: Model) -> Trial | None:
        found = self.candidate(source, model)
        return found and self.trial(found)


class Stages:
    """The search on one table. ``trials`` gathers every fit."""

    def __init__(self, values: Floats, spare_rows: float, seed: int) -> None:
        self.power_search = PowerSearch(values, seed, MOST_ROWS)
        self.values, self.spare_rows, self.seed = self.power_search.values, spare_rows, seed
        share = 1 - float(np.isnan(values).mean())
        self.flexible = Model(Structure.named("VVV"), "t", "auto", None, share)
        self.correlated = share == 1 or not pairs_never_together(values)
        self.n_distinct = len(np.unique(np.nan_to_num(self.values, nan=np.inf), axis=0))

    def view(self, powers: Powers | None, n_clusters: int) -> _View:
        scaling = scaling_for(self.values, standardize=True, powers=powers)
        sample = draw_sample(scaling.apply(self.values), n_clusters, self.seed)
        return _View(powers, sample, float(scaling.log_jacobians(self.values).sum()))

    def usable(self, models: Sequence[Model], n_clusters: int) -> list[Model]:
        """Those that the table can have, with room to trim, and one of each that are the same."""
        p = self.values.shape[1]
        distinct: dict[tuple[str, int | None], Model] = {}
        for model in models:
            roomy = model.min_rows(n_clusters, p) <= self.n_distinct * (1 - self.spare_rows / 2)
            if roomy and (self.correlated or model.structure.orientation == IDENTITY):
                letters = model.name if p > 1 else model.name[0]
                key = letters if n_clusters > 1 else letters.replace("V", "E")
                distinct.setdefault((key, model.n_factors), model)
        return list(distinct.values())

    def structures(self, names: Sequence[str], n_clusters: int) -> list[Model]:
        return self.usable([self.flexible.with_structure(name) for name in names], n_clusters)

    def searched(self, view: _View, n_clusters: int) -> list[Trial]:
        models = self.structures(_FIRST_STRUCTURES, n_clusters)
        if not models:
            return []
        found = search(view.sample, n_clusters, models, spare_rows=self.spare_rows, seed=self.seed)
        return list(filter(None, map(view.trial, filter(None, found))))

    def under_powers(self, source: Trial) -> Trial | None:
        """The fit under the powers that suit the clusters of ``source``, found in turns."""
        current, own = source, VARIABLE in source.model.structure
        for _ in range(_POWER_ROUNDS if self.power_search.eligible.any() else 0):
            if current.sizes.sum() <= 2 * len(current.sizes):
                break
            powers = self.power_search.powers(self.power_search.best_within(current.labels, own))
            if _exponents(powers) == _exponents(current.powers):
                break
            current = self.view(powers, len(source.sizes)).fit(current, source.model) or current
        return current if current.powers else None

    def first_look(self, n_clusters: int) -> list[Trial]:
        trials = self.searched(self.view(None, n_clusters), n_clusters)
        changed = self.under_powers(self.best(trials)) if trials else None
        if changed is None:
            return trials
        view = self.view(changed.powers, n_clusters)
        others = [view.fit(changed, t.model) for t in trials if t.model != changed.model]
        return [*trials, changed, *filter(None, others)]

    def note(self, trial: Trial, *, free_count: bool) -> str:
        (n, p), n_clusters = self.values.shape, len(trial.sizes)
        if trial.sizes.min() < trial.model.min_cluster_rows(p):
            return TOO_SMALL
        least = least_cluster_size(n, n_clusters, p, least_parts=100)
        small = trial.sizes.min() < max(least, min(p + _SPARE_ROWS, n / (2 * n_clusters)))
        return SMALL if free_count and small and n_clusters > 1 else ""

    def best(self, trials: Sequence[Trial], *, free_count: bool = False) -> Trial:
        """By BIC. Between numbers of clusters it is by ICL, so that a cluster must stand apart."""
        order = ("", SMALL, TOO_SMALL)

        def rank(trial: Trial) -> tuple[int, float]:
            note = self.note(trial, free_count=free_count)
            return order.index(note), round(trial.icl if free_count else trial.bic, 3)

        return min(trials, key=rank)

    def scan(
        self, counts: Sequence[int], n_jobs: int | None, done: Callable[[], None]
    ) -> list[Trial]:
        trials: list[Trial] = []
        for first in range(0, len(counts), _AT_ONCE):
            for found in map_tasks(self.first_look, counts[first : first + _AT_ONCE], n_jobs):
                trials += found
                done()
            leader = len(self.best(trials, free_count=True).sizes) if trials else 0
            if trials and sum(g > leader for g in counts[: first + _AT_ONCE]) >= _PATIENCE:
                break
        return trials

    def factor_ladder(self, view: _View, source: Trial, name: str) -> list[Trial]:
        """More factors for as long as they lower the BIC."""
        trials: list[Trial] = []
        for q in FACTOR_COUNTS:
            model = replace(self.flexible.with_structure(name), prior=None, n_factors=q)
            if q >= most_factors(self.values.shape[1]) or not self.usable(
                [model], len(source.sizes)
            ):
                break
            rows = source.sizes.min() if name == "VVV" else source.sizes.sum()
            if rows < _ROWS_A_FACTOR * (q + 1) or (trial := view.fit(source, model)) is None:
                break
            trials.append(trial)
            if self.best(trials) is not trial or _is_hopeless(trials, source.bic):
                break
        return trials

    def refinements(self, source: Trial, tried: set[Model], n_jobs: int | None) -> list[Trial]:
        n_clusters = len(source.sizes)
        view, (n, p) = self.view(source.powers, n_clusters), self.values.shape
        # Turning a shared orientation for each row makes a path slow in more columns.
        names = [name for name in MODEL_NAMES if p <= _MOST_TURNED or name[1:] != "VE"]
        kinds = self.structures([*(model.name for model in tried), *names], n_clusters)
        tasks = [partial(_listed, view.fit, source, model) for model in kinds if model not in tried]
        # Factors have a floor, but no term for rounding: on a coarse column they would win by ties.
        if self.flexible.observed_share == 1 and (source.rounding < _COARSE * p or n < 2 * p):
            names = list(FACTOR_STRUCTURES) if n_clusters > 1 else ["VVV"]
            tasks += [partial(self.factor_ladder, view, source, name) for name in names]
        return [trial for found in map_tasks(_call, tasks, n_jobs) for trial in found]

    def deepened(self, trials: list[Trial], n_jobs: int | None) -> list[Trial]:
        """Stages 2 and 3, for the trials of one number of clusters."""
        if powers := self.best(trials).powers:
            # The run that follows makes its own search under these powers, so that is judged.
            n_clusters = len(trials[0].sizes)
            again = self.searched(self.view(powers, n_clusters), n_clusters)
            trials = [trial for trial in trials if not trial.powers] + again if again else trials
        leader = self.best(trials)
        tried = {trial.model for trial in trials if bool(trial.powers) == bool(leader.powers)}
        return trials + self.refinements(leader, tried, n_jobs)

    def with_model_of(self, leader: Trial, trials: list[Trial]) -> list[Trial]:
        """The trials of another number of clusters, and its fit under the leader's options."""
        source = self.best(trials)
        if not self.usable([leader.model], len(source.sizes)) or any(
            (t.model, _exponents(t.powers)) == (leader.model, _exponents(leader.powers))
            for t in trials
        ):
            return trials
        view = self.view(leader.powers, len(source.sizes))
        if leader.model.n_factors and len(source.sizes) < len(leader.sizes):
            # Further clusters may have stood in for further factors.
            return trials + self.factor_ladder(view, source, leader.model.name)
        return trials + _listed(view.fit, source, leader.model)

    def plainest(self, source: Trial) -> list[Trial]:
        """``source``, and then each plainer form of it that the data allow. The last is chosen."""
        trials, (n_clusters, p) = [source], (len(source.sizes), self.values.shape[1])
        view = self.view(source.powers, n_clusters)
        roomy = source.sizes.min() >= _ROWS_A_PSEUDO_ROW * source.model.pseudo_rows(n_clusters, p)
        if source.model.prior is not None and roomy and source.rounding < _COARSE:
            trials += _listed(view.fit, source, replace(source.model, prior=None))
        gaussian = replace(trials[-1].model, family="gaussian")
        if (found := view.candidate(trials[-1], gaussian)) and (light := view.trial(found)):
            rest = view.sample.without(_far_groups(view.sample, found))
            has_tails = has_heavy_tails(rest.rows, gaussian, found.fit.components, None)
            trials.insert(len(trials) - has_tails, light)
        return trials


def _far_groups(sample: Sample, candidate: Candidate) -> Ints:
    """The rows of groups that the screen will take, though none of them may be extreme alone."""
    n, clusters = len(sample.scaled), candidate.fit.components.without_noise()
    return far_groups(
        sample.scaled, memberships(sample.rows, clusters).labels_of(n), n, _GROUP_LEVEL
    )


def _exponents(powers: Powers | None) -> list[float] | None:
    return powers and powers.exponents.tolist()


def _is_hopeless(ladder: list[Trial], target: float) -> bool:
    """Whether the rungs that are left could not reach the target, were each as good as the last."""
    if len(ladder) < 2:
        return False
    left = len(FACTOR_COUNTS) - len(ladder)
    return ladder[-1].bic - left * (ladder[-2].bic - ladder[-1].bic) > target


def _listed(
    fit: Callable[[Trial, Model], Trial | None], source: Trial, model: Model
) -> list[Trial]:
    return [trial] if (trial := fit(source, model)) else []


def _call(task: Callable[[], list[Trial]]) -> list[Trial]:
    return task()


N_LATER_STAGES = 3


def choose_everything(
    values: Floats,
    counts: Sequence[int],
    *,
    spare_rows: float,
    seed: int,
    n_jobs: int | None,
    done: Callable[[], None],
) -> list[tuple[Trial, str]]:
    """Every candidate with its note, the chosen one first. ``done`` is called after each stage."""
    stages, free = Stages(values, spare_rows, seed), len(counts) > 1
    scanned = stages.scan(counts, n_jobs, done)
    if not scanned:
        return []
    by_count = {len(t.sizes): [u for u in scanned if len(u.sizes) == len(t.sizes)] for t in scanned}

    def leading_count() -> int:
        return len(stages.best([*chain(*by_count.values())], free_count=free).sizes)

    n_clusters = leading_count()
    trials = stages.deepened(by_count.pop(n_clusters), n_jobs)
    done()
    offer = partial(stages.with_model_of, stages.best(trials))
    by_count = dict(zip(by_count, map_tasks(offer, by_count.values(), n_jobs), strict=True))
    by_count[n_clusters] = trials
    if (rival := leading_count()) != n_clusters:
        by_count[rival] = stages.deepened(by_count[rival], n_jobs)
        n_clusters = min((n_clusters, rival), key=lambda g: stages.best(by_count[g]).icl)
    done()
    trials = by_count.pop(n_clusters)
    leader, others = stages.best(trials), [*chain(*by_count.values())]
    *passed, chosen = stages.plainest(leader)
    done()

    def note(trial: Trial) -> str:
        if len(trial.sizes) == n_clusters:
            return stages.note(trial, free_count=False)
        apart = trial.bic < chosen.bic and len(trial.sizes) > n_clusters
        return stages.note(trial, free_count=True) or OVERLAP * apart

    rest = [trial for trial in trials if trial is not leader] + passed + others
    return [
        (trial, note(trial))
        for trial in [chosen, *sorted(rest, key=lambda t: (bool(note(t)), t.bic))]
    ]
