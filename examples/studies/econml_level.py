"""Measure false alarms, power and the recommended interval's coverage on EconML fits.

    python -m examples.studies.econml_level [--only forest dml] [--runs 50]

Each setting of `econml_designs.py` is run with sound learners, with one of them wrong, and with a
bias of about 3 standard errors.
"""

from afect_doubleml import diagnose

from .econml_designs import CONDITIONS, SETTINGS, fitted
from .simulation import markdown, outcomes, parser, simulate

HEADER = [
    "Fit",
    "Runs: sound, one wrong, biased",
    "False alarms: sound, one wrong",
    "Bias / se",
    "Power",
    "Fit covers if biased",
    "`confint()` covers: sound, one wrong, biased",
    "Width",
]
KEPT = ["finding", "coef", "se", "effect", "fit_covers", "covers", "lower", "upper", "width"]


def run(design, seed):
    """The outcome of the row that is counted, in a design named "setting condition"."""
    name, condition = design.split()
    fit, truth = fitted(name, condition, seed)
    return outcomes(diagnose(fit, progress=False), truth).iloc[[SETTINGS[name].row]][KEPT]


def counts(names, runs=None):
    return {f"{name} {c}": runs or SETTINGS[name].runs for name in names for c in CONDITIONS}


def cells(label, runs):
    """One line of the table."""
    sound, wrong, biased = (runs[runs.design.str.endswith(f" {c}")] for c in CONDITIONS)

    def shares(*flags):
        return ", ".join(f"{flag.astype(float).mean():.1%}" for flag in flags)

    return [
        label,
        ", ".join(str(len(part)) for part in (sound, wrong, biased)),
        shares(sound.finding == "biased", wrong.finding == "biased"),
        f"{((biased.coef - biased.effect) / biased.se).mean():.1f}",
        shares(biased.finding == "biased"),
        shares(biased.fit_covers),
        shares(sound.covers, wrong.covers, biased.covers),
        f"{sound.width.median():.2f}",
    ]


def table(runs):
    """A line for each setting, and one that pools the options, which have few runs each."""
    names = runs.design.str.split().str[0]
    lines = [cells(s.label, runs[names == n]) for n, s in SETTINGS.items() if (names == n).any()]
    most = max(setting.runs for setting in SETTINGS.values())
    options = runs[names.map(lambda name: SETTINGS[name].runs < most)]
    if options.design.nunique() > len(CONDITIONS):
        lines.append(cells("The settings with few runs, together", options))
    return markdown(HEADER, lines)


def main():
    options = parser(__doc__, SETTINGS).parse_args()
    planned = counts(options.only, options.runs)
    runs = simulate(run, planned, jobs=options.jobs, minutes=options.minutes, log=options.log)
    if (failed := runs[runs.failure != ""]).size:
        raise SystemExit(failed[["design", "seed", "failure"]].to_string())
    print(table(runs))


if __name__ == "__main__":
    main()
