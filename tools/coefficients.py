"""Print the polynomial coefficients of the probit, the cauchit and log, with their errors."""

import mpmath as mp

mp.mp.dps = 60


def probit_excess(u):
    """(hazard - x) (x + 4) of the normal distribution, at x = 4 (1 + u) / (1 - u)."""
    if u == 1:
        return mp.mpf(1)
    x = 4 * (1 + u) / (1 - u)
    return (mp.npdf(x) / mp.ncdf(-x) - x) * (x + 4)


def arctangent_ratio(u):
    """atan(r) / (pi r), at r^2 = (1 + u) / 2."""
    r = mp.sqrt((1 + u) / 2)
    return mp.atan(r) / (mp.pi * r) if r else 1 / mp.pi


def log_remainder(f):
    """(log(1 + f) - f) / f^2."""
    return (mp.log1p(f) - f) / f**2


def table(function, terms, interval=(-1, 1)):
    coefs, error = mp.chebyfit(function, interval, terms, error=True)
    body = ", ".join(repr(float(c)) for c in reversed(coefs))
    return f"/* absolute error {float(error):.0e} */\nstatic const double series[] = {{{body}}};"


if __name__ == "__main__":
    for function, single, full in [(probit_excess, 13, 30), (arctangent_ratio, 9, 20)]:
        print(f"#if FR_SINGLE\n{table(function, single)}\n#else\n{table(function, full)}\n#endif\n")
    print(table(log_remainder, 9, (mp.sqrt(0.5) - 1, mp.sqrt(2) - 1)))
    print(table(mp.log, 7, (1, 2)))
