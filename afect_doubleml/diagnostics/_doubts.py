"""When the corrected interval is in doubt. ``inference`` lists the codes and their clauses."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import numpy as np

from ..effects import why_not_trimmed
from ..inference import DOUBTS, Doubt, EffectResult, doubt
from ..scores import Note, Record
from ._aggregate import Repetitions
from ._all_rows import ROWS_PER_LINE, obstacle, regressed_rows
from ._caveats import named
from ._identification import rests_on_few_rows
from ._overlap import Reach
from ._plan import Plan
from ._repetition import Repetition

_PLAIN_BIAS = 2.0  # times its standard error: a bias that the basis has certainly found
_HARMLESS_BIAS = 0.5  # standard errors; a 95% interval still covers 92%
_SUMMARIES = 8  # columns that hold the constant, the learner's predictions and the auxiliary ones


def doubts_about(
    record: Record,
    plan: Plan,
    repetitions: Repetitions,
    effect: int,
    notes: Sequence[Note],
    reach: Reach | None,
    crowded: bool,
) -> tuple[Doubt, ...]:
    """For one effect of the record. ``reach`` is that of its worst arm."""
    unfinished = [
        each.truncated or (plan.learned and _still_moving(each, effect))
        for each in repetitions.each
    ]
    exhausted = np.mean(unfinished) > 0.5 and _finds_bias(repetitions, effect)
    holds = {
        **{note.warning: True for note in notes if note.warning in DOUBTS},
        "few_rows": rests_on_few_rows(record, repetitions.each[0].loadings[effect]),
        "many_covariates": crowded,
        "basis_exhausted": (exhausted and not crowded) or repetitions.each[0].lacks_levels,
        "overlap": reach is not None
        and (reach.extrapolation if record.is_small else reach.shortfall) > 1,
    }
    return tuple(doubt(code) for code, found in holds.items() if found)


def doubt_warnings(
    results: Sequence[EffectResult],
    records: Sequence[tuple[Record, int]],
    trims: Sequence[float | None],
) -> Iterator[Note]:
    """The figures and the remedy of a doubt, once for all the effects that have it.

    Each of the ``records`` comes with its count of covariates, if its basis could not hold them,
    and else with 0. ``trims`` has the one that answers each record's doubt about overlap, or None.
    """

    def among(chosen: Sequence[EffectResult]) -> str:
        return "" if len(chosen) == len(results) else f" for {named(chosen)}"

    def doubted(code: str) -> list[EffectResult]:
        return [r for r in results if any(doubt.code == code for doubt in r.doubts)]

    if crowded := doubted("many_covariates"):
        worst = max(records, key=lambda found: found[1] / regressed_rows(found[0]))
        yield Note(_about_covariates(*worst, among(crowded)), warning="many_covariates")
    if thin := doubted("few_rows"):
        yield Note(
            f"Fewer than five rows in effect carry the estimate{among(thin)}: very few are "
            "treated, or a few have extreme values of the treatment, an effect modifier or the "
            "weights. No standard error holds then. Take logarithms of a skewed variable, or pool "
            "rare levels. For a rare treatment only more treated rows help.",
            warning="few_rows",
        )
    if poor := doubted("overlap"):
        overlaps = [r.overlap for r in poor if r.overlap]
        rows = min(overlap.corrected_rows or 0.0 for overlap in overlaps)
        share = max(overlap.unreached_share or 0.0 for overlap in overlaps)
        yield Note(
            f"Overlap is poor{among(poor)}: in the corrected estimate an arm has {rows:,.0f} "
            f"effective rows, and its weights do not reach {share:.0%} of the population. Both "
            "estimates rest on a few rows, or on extrapolation beyond them. "
            + _overlap_remedy([record for record, _ in records], trims),
            warning="overlap",
        )


def _about_covariates(record: Record, count: int, among: str) -> str:
    rows = regressed_rows(record)
    unseen = "Bias that is spread thinly over them can go unseen, so finding none says little."
    if ROWS_PER_LINE * count > rows:
        where = "" if rows == len(record.x) else " from which to learn their effects"
        return (
            f"There are {count:,} covariates and {rows:,} rows{where}{among}. Beyond half as many "
            f"covariates as rows, no check of all of them exists. {unseen}"
        )
    remedy = "Leave out `gram`, `unlabeled` and `fourth_order` for one basis on all rows."
    if cause := obstacle(record, count):
        remedy = f"One basis on all rows would hold them all, but does not serve {cause}."
    return f"There are {count:,} covariates, too many for a fold's basis{among}. {unseen} {remedy}"


def _overlap_remedy(records: Sequence[Record], trims: Sequence[float | None]) -> str:
    if any(map(why_not_trimmed, records)):
        return "Drop the rows with extreme propensities from the data, and refit."
    if not (found := [trim for trim in trims if trim is not None]):
        return (
            "No usual trim of these propensities mends that: an arm has too few rows, or the "
            "learner misses where it has none. In that case refit with a more flexible propensity "
            'learner, and call `diagnose(fit, trim="auto")`.'
        )
    effects = "the effect" if len(found) == len(trims) else "some of these effects"
    return (
        f"To estimate {effects} where both arms have rows, keep your other arguments and call "
        f"`diagnose(fit, trim={max(found)})`."
    )


def _finds_bias(repetitions: Repetitions, effect: int) -> bool:
    """Bias needs both learners to err. If the strongest terms show none, the rest hold little."""
    path, tested = repetitions.path(effect)
    bias = path[tested].corrections["effect"].bias
    return abs(bias.value) > _PLAIN_BIAS * bias.se


def _still_moving(repetition: Repetition, effect: int) -> bool:
    """Whether the single terms plainly added to the correction that their sums had made.

    They add much only if they are many and weak, and more are then likely to lie under the
    search's threshold. Dummies add much too, but the levels that they leave out are counted.
    """
    sizes = repetition.size_results[: repetition.tested_position + 1]
    sizes = [size for size in sizes if size.k >= _SUMMARIES and "effect" in size.measured]
    if not sizes or repetition.has_dummies:
        return False
    before, after = (size.measured["effect"][effect].corrected for size in (sizes[0], sizes[-1]))
    if before is None or after is None:
        return False
    moved = (after.change - before.change) * np.sign(after.change)
    noise = np.sqrt(max(after.fold_variance - before.fold_variance, 0.0))
    return bool(moved > max(_PLAIN_BIAS * noise, _HARMLESS_BIAS * after.se))
