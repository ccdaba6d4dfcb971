"""A paragraph for a paper's methods section."""

from __future__ import annotations

from collections.abc import Sequence

from ..inference import KINDS, Finding, Method, listed, needing_attention
from . import _opening, _overview, _wording
from ._numbers import count, multiple, p_clause, percent, standard_errors, to_precision
from ._remarks import remarks

CITATIONS = (
    "Chernozhukov, V., Chetverikov, D., Demirer, M., Duflo, E., Hansen, C., Newey, W. and Robins, "
    "J. (2018). Double/debiased machine learning for treatment and structural parameters. The "
    "Econometrics Journal, 21(1). doi:10.1111/ectj.12097.\n\n"
    "Liu, L., Mukherjee, R. and Robins, J. M. (2020). On nearly assumption-free tests of nominal "
    "confidence interval coverage for causal parameters estimated by machine learning. "
    "Statistical Science, 35(3). doi:10.1214/20-STS786."
)
_MOST_DESCRIBED = 6  # effects with a sentence each; a paper would give more in a table
_ON_ALL_ROWS = "made of every covariate and of terms selected on all rows"
_MANY_COVARIATES = (
    "On all rows, the learners' predictions entered without their variation between folds, and a "
    "leave-out variance allowed for the many covariates."
)


def paragraph(findings: Sequence[Finding], method: Method, version: str) -> str:
    return f"{account(findings, method, version)}\n\n{CITATIONS}"


def account(findings: Sequence[Finding], method: Method, version: str) -> str:
    """The estimates come first, and then the test of bias."""
    at, several = findings[0].at, len(findings) > 1
    tested = [finding for finding in findings if not finding.untested]
    described = findings if len(findings) <= _MOST_DESCRIBED else []
    sentences = [
        _estimation(findings),
        *_opening.population(findings),
        *(_estimate(finding) for finding in described if not finding.untested),
        *_opening.joint_tests(findings, str),
        f"We tested the uncorrected {percent(at.level)} confidence interval{'s' * several} for "
        "bias from the nuisance learners with the assumption-free empirical coverage test (AFECT; "
        f"Liu, Mukherjee and Robins 2020), as extended to cross-fitting in afect_doubleml "
        f"{version}.",
        *([_procedure(tested, method)] if tested else []),
        f"The null hypothesis, tested at the {percent(at.alpha)} level, was that this part of the "
        f"bias is at most {standard_errors(at.delta)}.",
        "We report the corrected interval whatever the outcome of the test.",
        *_recalibration(tested),
        *map(_result, described),
        *(_several(findings) if several else []),
        *_remarks(tested, several),
        "The test cannot detect unmeasured confounding or bias outside the basis, so a failure "
        "to reject does not establish nominal coverage.",
        *["Parallel trends is assumed."] * bool(_wording.event_times(findings)),
    ]
    return " ".join(sentences)


def across_fits(findings: Sequence[Finding], rows: int) -> str:
    biased = len(needing_attention(findings, "biased"))
    return (
        f"With Holm's adjustment for all {rows} effects of these fits, the null hypothesis about "
        f"the bias was rejected for {biased or 'none'}."
    )


def _estimation(findings: Sequence[Finding]) -> str:
    subject = findings[0].result.subject
    learners = f", with {listed(subject.learners)}" if subject and subject.learners else ""
    return (
        f"We estimated the {_opening.described(findings, str)}{_wording.stand_ins(findings)} by "
        f"double machine learning (Chernozhukov et al. 2018){learners}, and corrected it for the "
        "second-order bias from the learners' errors."
    )


def _estimate(finding: Finding) -> str:
    found, level = finding.corrected, finding.at.level
    interval = f"{percent(level)} confidence interval {_wording.ends(found, finding)}"
    p_value, name = p_clause(finding.effect_p_value, 1 - level), _wording.named(finding, str)
    if finding.weak:
        return f"For {name} there is no corrected estimate, only a {interval} ({p_value})."
    coef, se = (to_precision(value, found.se) for value in (found.coef, found.se))
    return f"For {name} the estimate is {coef} (standard error {se}; {interval}; {p_value})."


def _procedure(findings: Sequence[Finding], method: Method) -> str:
    order = "third" if method.order == 3 else "second"
    sizes = sorted({finding.result.tested.k for finding in findings})
    size = count(sizes[-1], "function")
    size = size if len(sizes) == 1 else f"{sizes[0]} to {size}"
    basis = f"the {method.basis} basis of {size}"
    if method.basis == "learned":
        found = {finding.on_all_rows for finding in findings}
        origins = {False: "chosen from each fold's training rows", True: _ON_ALL_ROWS}
        basis = f"a basis of {size} {' or '.join(origins[key] for key in sorted(found))}"
        if any("pooled" in (finding.result.tested.gram or "") for finding in findings):
            basis += " or, in small cells with their folds pooled, from lines and parabolas"
    facts = list(dict.fromkeys(map(_sample, findings)))
    if len(facts) > 1:
        smallest, *_, largest = sorted(findings, key=lambda finding: finding.result.sample.rows)
        facts = [f"from {_sample(smallest)}, to {_sample(largest)}"]
    grams = sorted({f'"{f.result.tested.gram or method.gram}"' for f in findings})
    if method.unlabeled:
        facts.append(f"Gram matrix from {count(method.unlabeled, 'unlabeled row')}")
    else:
        facts.append(f"{listed(grams)} Gram matrix")
    text = (
        f"A {order}-order U-statistic of the held-out residuals estimated the part of the bias "
        f"that lies in the span of {basis} ({'; '.join(facts)})."
    )
    return f"{text} {_MANY_COVARIATES}" if any(f.on_all_rows for f in findings) else text


def _sample(finding: Finding) -> str:
    sample = finding.result.sample
    rows = count(sample.rows, "row")
    rows += f" in {count(sample.clusters, 'cluster')}" if sample.clusters else ""
    split = count(sample.folds, "fold") if sample.folds > 1 else "one held-out sample"
    repeats = f", {sample.repetitions} repetitions" if sample.repetitions > 1 else ""
    return f"{rows}, {split}{repeats}"


def _recalibration(findings: Sequence[Finding]) -> list[str]:
    if not any(finding.result.recalibrated for finding in findings):
        return []
    return ["For that interval, but not for the test, the propensities were first recalibrated."]


def _several(findings: Sequence[Finding]) -> list[str]:
    biased, unsure, rest = (needing_attention(findings, kind) for kind in KINDS)
    names = f" ({_overview.some([finding.name for finding in biased])})" if biased else ""
    sentences = [
        f"With Holm's adjustment for the {len(findings)} effects, which single p-values lack, the "
        f"null was rejected for {len(biased) or 'none'}{names}."
    ]
    if unsure:
        sentences.append(
            f"The test was inconclusive for {len(unsure)}, where the data could not rule out "
            f"{_wording.possible_bias(unsure)}."
        )
    if untested := sum(finding.untested for finding in findings):
        sentences.append(f"Of those, {untested} could not be tested, and are given uncorrected.")
    if rest:
        sentences.append(f"For {len(rest)}, {_wording.allowed(rest[0])}.")
    return sentences


def _remarks(findings: Sequence[Finding], several: bool) -> list[str]:
    if several:
        return _overview.shared([finding.name for finding in findings], findings)
    return [remark for finding in findings for remark in remarks(finding)]


def _result(finding: Finding) -> str:
    figures, test = _wording.figures(finding), finding.test
    p_value, own = (
        p_clause(test.p_value, finding.at.alpha),
        _wording.interval(finding.original, finding),
    )
    start = f"For {_wording.named(finding, str)} "
    start += f"(uncorrected estimate {own}, standard error {figures['se']}), "
    if finding.untested:
        return f"{start}no test could be run, and the interval is given uncorrected."
    decision = f"the null was {'' if test.rejected else 'not '}rejected ({p_value})"
    if finding.weak:
        cause = "first stage" if finding.instrumented else "treatment's residual variation"
        outcome = decision if test.rejected else "the test was inconclusive"
        return f"{start}{outcome}, and the {cause} was too weak for a corrected estimate."
    return (
        f"{start}the estimated bias was {figures['bias']} (standard error {figures['bias_se']}) "
        f"and {decision}{_reading(finding)}."
    )


def _reading(finding: Finding) -> str:
    """What the decision means, as the rest of its sentence."""
    if finding.kind == "biased":
        return (
            f". With {percent(1 - finding.at.alpha)} confidence, the fit's interval covers at most "
            f"{_wording.ceiling(finding)} of the time, unless undetected bias offsets the "
            "detected bias"
        )
    if finding.kind == "inconclusive":
        text = f", but the test was inconclusive: {_wording.obstacle(finding)}"
    else:
        bias = to_precision(finding.detectable * finding.host.se, finding.host.se)
        text = (
            f"; {_wording.allowed(finding)}, and the test had about 80% power against a bias of "
            f"{bias} ({multiple(finding.detectable)} standard errors)"
        )
    if finding.large_errors:
        text += (
            ". The learners' errors were too large for the Cauchy–Schwarz bound to guarantee a "
            "small bias"
        )
    return text
