"""What a fit says of itself: the settings it chose, how well it converged, and what to do if it did not."""

from bgsmtr_dask.analysis.draws import GOOD_RHAT
from bgsmtr_dask.maths.sparse.credible_sets import STRONG_LD
from bgsmtr_dask.store.lifecycle import Record
from bgsmtr_dask.words import counted, some

MODEL_NAMES = {
    "spatial": "spatial model",
    "nonspatial": "non-spatial model",
    "wang": "Wang estimator",
    "sparse": "sparse model",
    "marginal": "marginal regressions",
}
METHOD_NAMES = {
    "gibbs": "Gibbs sampling",
    "vb": "structured variational Bayes",
    "mean-field": "mean-field variational Bayes",
    "optimisation": "convex optimisation",
    "single-effects": "a sum of single effects",
    "least-squares": "least squares",
}
_GRID_EDGES = {
    "no effects": "Cross-validation prefers no effects at all. The penalties then come from the end of its grid, "
    "so any intervals are too narrow to bound an effect. --model sparse looks for a few weak effects.",
    "least penalty": "Cross-validation chose the least penalties of its grid, so the effects are hardly shrunk.",
    "largest penalty": "Cross-validation chose the largest penalties of its grid, and larger ones may be better. "
    "Give --lambda2 and --lambda2-gene to try them.",
}
_GOOD_SHARE = 0.999
_LEAST_ESS = 100
_CLEAR_INFLATION = 1.25
# In nats. Below this the bound does not tell the prior from no effects at all.
_CLEAR_GAIN = 3.0


def title(record: Record) -> str:
    return f"{MODEL_NAMES[record['model']]} by {METHOD_NAMES[record['method']]}"


def account(record: Record) -> list[str]:
    """The facts, a line each."""
    sizes = f"{record['subjects']:,} subjects, {record['variants']:,} variants, {record['phenotypes']:,} measures"
    lines = [f"Fitted the {title(record)} ({record['route']} route): {sizes}."]
    if chosen := [
        _setting(record, name) for name in ("rho", "lambda2", "lambda2_gene") if record.get(name) is not None
    ]:
        lines.append(f"Settings: {', '.join(chosen)}.")
    if "kappa" in record:
        lines.append(f"Correlation of left and right: kappa = {record['kappa']:.3f}.")
    if "elbo_gain" in record:
        bound = "structured ELBO" if record["method"] == "mean-field" else "ELBO"
        lines.append(f"Gain in the {bound} over no genetic effects: {record['elbo_gain']:,.1f}.")
    if "gamma" in record:
        lines.append(
            f"Penalties: {record['gamma_gene']:.4g} on genes and {record['gamma']:.4g} on variants; "
            f"{record['nonzero_variants']:,} variants have an effect that is not zero."
        )
    if record["model"] == "sparse":
        lines += _credible_sets(record)
    if record["model"] == "marginal":
        lines.append(f"{record['tests']:,} tests, each of one variant and one measure.")
    if record["method"] == "gibbs":
        lines += _chains(record)
    elif "iterations" in record and record["converged"]:
        bound = "" if record["elbo"] is None else f", at an ELBO of {record['elbo']:,.1f}"
        lines.append(f"Converged in {record['iterations']} iterations{bound}.")
    if record["route"] == "iterative":
        lines.append("The means are exact for this posterior; the SDs and the ELBO come from blocks of variants.")
    if record["waic"] is not None:
        doubts = "".join(f"; {doubt}" for doubt in criteria_concerns(record))
        lines.append(f"WAIC {record['waic']:,.1f} (SE {record['waic_se']:,.1f}), LOO {record['loo']:,.1f}{doubts}.")
    elif record["method"] == "gibbs":
        lines.append("WAIC was not computed. The same command with --waic adds it.")
    return lines


def _setting(record: Record, name: str) -> str:
    rule = record["settings"].get(name)
    return f"{name} = {record[name]:.4g} ({rule if isinstance(rule, str) else 'given'})"


def _credible_sets(record: Record) -> list[str]:
    lines = [f"95% credible sets: {record['credible_sets'] or 'none'}."]
    if record["credible_sets"]:
        weights = sorted(record["pattern_weights"].items(), key=lambda item: -item[1])
        lines.append(f"Learned patterns: {', '.join(f'{name} {weight:.2f}' for name, weight in weights if weight)}.")
    if record["passes"]:
        lines.append(
            f"{record['active_variants']:,} variants were fitted together, after {record['passes']} passes over all; "
            "the effects of the others are given as zero."
        )
    return lines


def _sparse_concerns(record: Record) -> list[str]:
    if not record["linked_sets"]:
        return list(record["unfinished"])
    return [
        *record["unfinished"],
        f"Another effect lies in LD (|r| of {STRONG_LD} or more) with credible sets "
        f"{', '.join(map(str, record['linked_sets']))}. Such sets miss the causal variant more often than 5% of the "
        "time: trust the locus more than the variant.",
    ]


def _chains(record: Record) -> list[str]:
    settings, chains = record["settings"], counted(record["settings"]["chains"], "chain")
    sweeps = f", {record['sweeps']} sweeps a draw" if record["sweeps"] > 1 else ""
    lines = [
        f"{chains} of {settings['draws']:,} draws by the {record['update']} update{sweeps}.",
        f"R-hat is at most {GOOD_RHAT} for {_percent(record['rhat_good_share'])} of the coefficients (largest "
        f"{record['max_rhat']:.3f}; noise {record['noise_max_rhat']:.3f}). Least ESS: {record['min_ess_bulk']:,.0f} "
        f"bulk, {record['min_ess_tail']:,.0f} tail.",
    ]
    if record["stride"] > 1:
        lines.append(
            f"To keep to the disk budget, one draw in {record['stride']} is stored. Means, SDs and split R-hat come "
            "from all draws; intervals, tail probabilities, ESS and WAIC from the stored ones."
        )
    return lines


def _percent(share: float) -> str:
    """Rounded down, so that 100% means all."""
    return f"{int(share * 1e4) / 100:g}%"


def chains_converged(record: Record) -> bool:
    mixed = record["rhat_good_share"] >= _GOOD_SHARE and record["noise_max_rhat"] <= GOOD_RHAT
    return bool(mixed and min(record["min_ess_bulk"], record["noise_min_ess_bulk"]) >= _LEAST_ESS)


def concerns(record: Record) -> list[str]:
    """Reasons not to take the results as they are, each with what to do."""
    if record["model"] == "sparse":
        return _sparse_concerns(record)
    found = []
    if not record["converged"] and record["method"] == "gibbs":
        found.append(
            "The chains have not converged well enough to report. Run the same command with --draws "
            f"{max(1000, 2 * record['settings']['draws'])}: it extends them. If that does not help, fit again with a "
            "longer --warmup, or with --thin 5."
        )
    elif not record["converged"]:
        cure = "larger lambdas" if record["model"] == "wang" else "--method gibbs"
        found.append(f"The iteration stopped before it converged. Treat the results as rough, and try {cure}.")
    if record["determined_variants"]:
        found.append(
            f"The covariates determine the variants {some(record['determined_variants'])}. The data say nothing of "
            "their effects, and they are never selected."
        )
    if record.get("weight_inflation", 1) > _CLEAR_INFLATION and record["model"] != "wang":
        found.append(
            "The weights do not act as inverse variances, which the model takes them for; sampling weights never do. "
            f"Estimates vary about {record['weight_inflation'] ** 0.5:.1f} times as much as it expects, so selected "
            "pairs may be false. Check them with `bgsmtr calibrate`, or ingest with --adjust-phenotypes-only."
        )
    found += _signal_concerns(record)
    if record["method"] == "mean-field":
        found.append("Mean-field SDs are too small wherever variants are in LD. Select from --method vb or gibbs.")
    if record["method"] == "vb" and record["phenotypes"] <= 8:
        # Where the prior dominates, they are about √(c/(c + 1)) of the true ones.
        share = {1: "a third", 2: "a fifth", 3: "a fifth"}.get(record["phenotypes"], "a tenth")
        found.append(f"With so few measures, variational SDs can be {share} too small. --method gibbs is exact.")
    return found


def _signal_concerns(record: Record) -> list[str]:
    gain, rule = record.get("elbo_gain"), record["settings"].get("lambda2")
    if record.get("cross_validation") in _GRID_EDGES:
        return [_GRID_EDGES[record["cross_validation"]]]
    if record.get("lambda2_at_cap"):
        return [
            "The data show no genetic signal at this prior: lambda2 ran to its cap, which shrinks every effect to "
            "almost zero. The intervals then reflect the cap and not the data, and are too narrow to bound any "
            "effect. A few weak effects are not ruled out: --model sparse looks for those."
        ]
    if gain is not None and gain < -_CLEAR_GAIN and rule != "auto":
        return [
            f"No effects at all fit the data better than this lambda2 does, by {-gain:,.0f} in the ELBO, so pairs "
            "selected from this fit may well be false. Try --lambda2 auto, or check them with `bgsmtr calibrate`."
        ]
    if gain is not None and gain < _CLEAR_GAIN and rule == "auto":
        return ["The data show next to no genetic signal at this prior, so lambda2 is poorly determined."]
    return []


def criteria_concerns(record: Record) -> list[str]:
    """Where WAIC or LOO should not be relied on."""
    found = []
    if record["waic_unreliable"]:
        found.append(f"WAIC is unreliable for {record['waic_unreliable']:,} subjects (variance of log p above 0.4)")
    if record["loo_unreliable"]:
        found.append(f"LOO is unreliable for {record['loo_unreliable']:,} subjects (Pareto k too large)")
    return found
