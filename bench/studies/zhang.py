"""Table 4 of Zhang, Geisler, Ray and Xie (2021): five logits on ten sets, by 10-fold AUROC.

    python bench/studies/zhang.py DATA_FOLDER [--part linear|kernel]

The folder holds <set>.csv.gz with the outcome in `y`. The defaults make a short run. The paper's
sizes are --repeats 100 --kernel-repeats 100 --kernel-rows 500 --widths 0.1 0.2 ... 1.
"""

import argparse
import sys
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from sklearn.impute import SimpleImputer
from sklearn.model_selection import RepeatedStratifiedKFold
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

import fastrare as fr

RESULTS = Path(__file__).parent / "results"
FOLDS = 10
TAUS = (0.01, 0.05, 0.1, 0.2, 0.3, 0.4, 0.5)

PUBLISHED = pd.DataFrame.from_dict(
    {
        "abalone_19": (0.8224, 0.8443, 0.8443, 0.7078, 0.8638),
        "arrhythmia": (0.8510, 0.8639, 0.8639, 0.5600, 0.8816),
        "ecoli": (0.9216, 0.9136, 0.9249, 0.9431, 0.9439),
        "oil": (0.9362, 0.9215, 0.9215, 0.8877, 0.9495),
        "ozone_level": (0.8971, 0.8769, 0.9038, 0.4903, 0.9191),
        "solar_flare_m0": (0.7759, 0.7671, 0.7730, 0.7394, 0.8236),
        "us_crime": (0.9195, 0.9107, 0.9180, 0.7447, 0.9309),
        "wine_quality": (0.7829, 0.7834, 0.7843, 0.8617, 0.7897),
        "yeast_me2": (0.8736, 0.8740, 0.8760, 0.8859, 0.8979),
        "yeast_ml8": (0.5688, 0.5589, 0.5613, 0.5475, 0.6315),
    },
    orient="index",
    columns=["standard", "balanced", "weighted", "kernel", "learned, scored fold"],
)
COLUMNS = [*PUBLISHED.columns[:4], "kernel, default width", PUBLISHED.columns[4], "learned, honest"]


def load(folder, name):
    frame = pd.read_csv(folder / f"{name}.csv.gz")
    y = frame.pop("y").to_numpy()
    if name == "solar_flare_m0":  # its numbers are codes of categories
        frame = frame.astype(str)
    return pd.get_dummies(frame).to_numpy(float), y


def score_linear(X, y, X_test, y_test, seed):
    """Yields (model, setting, AUROC)."""

    def auroc(model, **options):
        return fr.metrics.auroc(y_test, model.fit(X, y, **options).decision_function(X_test))

    # The paper fits these with scikit-learn, whose default is a ridge of 1.
    ridge = {"alpha": 1.0, "cov_type": None}
    yield "standard", "", auroc(fr.BinaryGLM(**ridge))
    for tau in TAUS:
        score = auroc(fr.RareEventLogit(tau=tau, bias_correction=False, **ridge))
        yield "weighted", str(tau), score
        if tau == 0.5:
            yield "balanced", "", score
    learned = fr.LearnedWeightLogit(random_state=seed)
    yield "learned, scored fold", "", auroc(learned, eval_set=(X_test, y_test))
    yield "learned, honest", "", auroc(learned)


def score_kernels(X, y, X_test, y_test, seed, *, non_events, widths):
    """Each row costs a fit, so it scores the fold's events against a sample of its other rows."""
    others = np.random.default_rng(seed).permutation(np.flatnonzero(y_test == 0))[:non_events]
    rows = np.r_[np.flatnonzero(y_test), others]
    solver = "tr-irls" if X.shape[1] > 200 else "auto"  # the same answers, sooner
    for width in (*widths, "auto"):
        local = fr.LocalLogit(kernel_width=width, solver=solver)
        score = local.fit(X, y).decision_function(X_test[rows])
        model = "kernel, default width" if width == "auto" else "kernel"
        yield model, str(width), fr.metrics.auroc(y_test[rows], score)


def study(folder, name, score_fold, repeats):
    print(name, file=sys.stderr)
    X, y = load(folder, name)
    folds = RepeatedStratifiedKFold(n_splits=FOLDS, n_repeats=repeats, random_state=0)
    scores = []
    for fold, (train, test) in enumerate(folds.split(X, y)):
        prepare = make_pipeline(SimpleImputer(), StandardScaler()).fit(X[train])
        parts = prepare.transform(X[train]), y[train], prepare.transform(X[test]), y[test]
        scores += score_fold(*parts, fold)
    table = pd.DataFrame(scores, columns=["model", "setting", "auroc"])
    table = table.groupby(["model", "setting"])["auroc"].agg(auroc="mean", std="std", folds="size")
    # As in the paper, a setting is chosen on the folds that score it.
    best = table.loc[table.groupby("model")["auroc"].idxmax()].reset_index()
    best.insert(0, "data", name)
    return best.assign(published=best["model"].map(PUBLISHED.loc[name]))


def print_table(results):
    ours = results.pivot(index="data", columns="model", values="auroc").reindex(columns=COLUMNS)
    published = PUBLISHED.copy()
    ours.loc["mean"], published.loc["mean"] = ours.mean(), published.mean()
    print("| data |", " | ".join(COLUMNS), "|\n|" + "---|" * (len(COLUMNS) + 1))
    for name, row in ours.iterrows():
        theirs = published.loc[name].map(" ({:.3f})".format)
        print(f"| {name} |", " | ".join(f"{row[c]:.3f}{theirs.get(c, '')}" for c in COLUMNS), "|")


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("folder", type=Path)
    parser.add_argument("--part", choices=["linear", "kernel"], help="run only these models")
    parser.add_argument("--repeats", type=int, default=2)
    parser.add_argument("--kernel-repeats", type=int, default=1)
    parser.add_argument("--kernel-rows", type=int, default=10, help="non-events scored in a fold")
    parser.add_argument("--widths", type=float, nargs="+", default=[1.0])
    options = parser.parse_args()
    kernels = partial(score_kernels, non_events=options.kernel_rows, widths=options.widths)
    parts = {"linear": (score_linear, options.repeats), "kernel": (kernels, options.kernel_repeats)}
    RESULTS.mkdir(exist_ok=True)
    for part in [options.part] if options.part else parts:
        results = pd.concat(study(options.folder, name, *parts[part]) for name in PUBLISHED.index)
        results.to_csv(RESULTS / f"zhang_{part}.csv", index=False, float_format="%.4f")
    print_table(pd.concat(map(pd.read_csv, RESULTS.glob("zhang_*.csv"))))


if __name__ == "__main__":
    main()
