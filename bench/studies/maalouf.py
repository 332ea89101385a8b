"""Maalouf and Siddiqi's (2014) protocol on Covertype and Cod-RNA: accuracy and CPU time.

    python bench/studies/maalouf.py DATA_FOLDER [--draws 2]

The folder holds covertype_50k.csv.gz and cod_rna.csv.gz.
"""

import argparse
import time
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from sklearn.preprocessing import StandardScaler
from sklearn.svm import SVC, LinearSVC
from threadpoolctl import threadpool_limits

import fastrare as fr

RESULTS = Path(__file__).parent / "results" / "maalouf.csv"
EVENT_SHARES = {"Covertype": 1_500 / 31_500, "Cod-RNA": 660 / 22_660}  # the paper's Table 1
TRAINING_EVENTS, TEST_ROWS = 400, 10_000
TRAINING_NON_EVENTS = {"balanced": 400, "imbalanced": 1_200}
RIDGES = 10.0 ** np.arange(-3, 6.1, 0.5)
COSTS = (0.01, 0.1, 1.0, 10.0)

# Accuracy in percent (Table 3), ridge (Table 2) and seconds (Table 4).
PUBLISHED = {
    ("Covertype", "balanced", "RE-WLR"): (48, 100, 72.0),
    ("Covertype", "balanced", "TR-IRLS"): (45, 1e5, 70.8),
    ("Covertype", "imbalanced", "RE-WLR"): (52, 10, 80.3),
    ("Covertype", "imbalanced", "TR-IRLS"): (48, 1e5, 72.5),
    ("Cod-RNA", "balanced", "RE-WLR"): (73, 0.1, 4.2),
    ("Cod-RNA", "balanced", "TR-IRLS"): (72, 0.01, 3.2),
    ("Cod-RNA", "imbalanced", "RE-WLR"): (71, 100, 5.6),
    ("Cod-RNA", "imbalanced", "TR-IRLS"): (68, 0.001, 3.2),
}


def load(folder, name):
    if name == "Covertype":  # LIBSVM's binary form: lodgepole pine against the rest
        frame = pd.read_csv(folder / "covertype_50k.csv.gz").drop(columns="y")
        y = frame.pop("cover_type") == 2
    else:  # a repeated row could fall in both the training and the test set
        frame = pd.read_csv(folder / "cod_rna.csv.gz").drop(columns="split").drop_duplicates()
        y = frame.pop("y")
    return frame.to_numpy(float), y.to_numpy(int)


def draw_sets(X, y, event_share, non_events, seed):
    rng = np.random.default_rng(seed)
    others, events = (rng.permutation(np.flatnonzero(y == outcome)) for outcome in (0, 1))
    test_events = round(event_share * TEST_ROWS)
    train = np.r_[events[:TRAINING_EVENTS], others[:non_events]]
    test = np.r_[events[-test_events:], others[test_events - TEST_ROWS :]]
    scaler = StandardScaler().fit(X[train])
    return scaler.transform(X[train]), y[train], scaler.transform(X[test]), y[test]


def candidates(tau):
    """For each method, a model for each value of its parameter."""
    shared = {"solver": fr.TruncatedIRLS(), "penalize_intercept": True, "cov_type": None}
    return {
        "RE-WLR": {a: fr.RareEventLogit(tau=tau, alpha=a, **shared) for a in RIDGES},
        "TR-IRLS": {a: fr.BinaryGLM(alpha=a, **shared) for a in RIDGES},
        "SVM (LIBSVM)": {c: SVC(kernel="linear", C=c) for c in COSTS},
        "SVM (LIBLINEAR)": {c: LinearSVC(C=c) for c in COSTS},
    }


def best_of(models, X, y, X_test, y_test):
    """The paper keeps the parameter that does best on the test set."""
    trials, errors = [], []
    for parameter, model in models.items():
        start = time.process_time()
        score = model.fit(X, y).decision_function(X_test)
        seconds = time.process_time() - start
        found = fr.metrics.min_class_accuracy_interval(y_test, score, cutoff=0, random_state=0)
        trials.append((found, parameter, seconds))
        # With the cutoff set free, only the ranking counts.
        errors.append(max(fr.metrics.equal_error_cutoff(y_test, score)[1:]))
    found, parameter, seconds = max(trials, key=lambda trial: trial[0].estimate)
    return {
        "accuracy": 100 * found.estimate,
        "lower": 100 * found.lower,
        "upper": 100 * found.upper,
        "free_cutoff": 100 * (1 - min(errors)),
        "parameter": parameter,
        "seconds": seconds,
    }


def study(folder, draws):
    rows = []
    for name, share in EVENT_SHARES.items():
        X, y = load(folder, name)
        for training, non_events in TRAINING_NON_EVENTS.items():
            for draw in range(draws):
                sets = draw_sets(X, y, share, non_events, draw)
                for method, models in candidates(share).items():
                    case = {"data": name, "training": training, "method": method}
                    rows.append(case | best_of(models, *sets))
    cases = pd.DataFrame(rows).groupby(["data", "training", "method"], sort=False)
    results = cases[["accuracy", "lower", "upper", "free_cutoff"]].mean()
    results["std"] = cases["accuracy"].std()
    results["parameter"] = cases["parameter"].quantile(0.5, interpolation="lower")
    seconds = cases["seconds"].median()
    results["time_ratio"] = [s / seconds[(*case[:2], "TR-IRLS")] for case, s in seconds.items()]
    return results


def print_table(results):
    header = "data | training | method | accuracy | 95% interval | λ or C | CPU time | free cutoff"
    print(f"| {header} |\n|" + "---|" * 8)
    for case, row in results.iterrows():
        theirs = [""] * 3
        if case in PUBLISHED:
            accuracy, ridge, seconds = PUBLISHED[case]
            ratio = seconds / PUBLISHED[(*case[:2], "TR-IRLS")][2]
            theirs = [f" ({accuracy})", f" ({ridge:g})", f" ({ratio:.1f})"]
        cells = (
            f"{row.accuracy:.1f}{theirs[0]}",
            f"{row.lower:.0f} to {row.upper:.0f}",
            f"{float(f'{row.parameter:.1g}'):g}{theirs[1]}",
            f"{row.time_ratio:.{int(row.time_ratio < 10)}f}{theirs[2]}",
            f"{row.free_cutoff:.1f}",
        )
        print("|", " | ".join((*case, *cells)), "|")


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("folder", type=Path)
    parser.add_argument("--draws", type=int, default=2, help="of the training and test sets")
    options = parser.parse_args()
    # The grid of ridges runs down to some that are too weak for Covertype's rare soil types.
    warnings.filterwarnings("ignore", "The bias correction lowers")
    with threadpool_limits(1):
        results = study(options.folder, options.draws)
    RESULTS.parent.mkdir(exist_ok=True)
    results.to_csv(RESULTS, float_format="%.4g")
    print_table(results)


if __name__ == "__main__":
    main()
