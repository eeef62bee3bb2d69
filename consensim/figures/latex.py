"""A study's cases as a LaTeX table, for the booktabs package."""

import math
import unicodedata
from collections.abc import Sequence

from consensim.common.errors import InputError
from consensim.common.wording import printable
from consensim.figures.naming import quantity_of
from consensim.terminal.text import misleads
from consensim.viewing.wording import with_unit
from launch.scenario.validation import chosen
from launch.studies.differences import from_best
from launch.studies.outcome import Case, as_typed, dominated, flat

_HEADINGS = {
    "rmse": "RMSE",
    "rmse_run_median": "Median RMSE",
    "reference_rmse": "Centralized RMSE",
    "mae": "MAE",
    "anees": "ANEES",
    "anis": "ANIS",
}
_ESCAPES = {character: "\\" + character for character in "&%$#_{}"} | {
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    # At the start of a row, these would be read as arguments of the line break before it.
    "[": "{[}",
    "*": "{*}",
}
# pdfLaTeX has these only as mathematics, and has no command for a letter that looks Latin.
_SYMBOLS = (
    "αalpha βbeta γgamma δdelta εvarepsilon ϵepsilon ζzeta ηeta θtheta ϑvartheta ιiota κkappa "
    "λlambda μmu νnu ξxi πpi ϖvarpi ρrho ϱvarrho σsigma ςvarsigma τtau υupsilon φvarphi ϕphi χchi "
    "ψpsi ωomega ΓGamma ΔDelta ∆Delta ΘTheta ΛLambda ΞXi ΠPi ΣSigma ΥUpsilon ΦPhi ΨPsi ΩOmega "
    "≤leq ≥geq ≠neq ≈approx ∼sim ≡equiv ≪ll ≫gg ∝propto ∞infty ∈in √surd ∑sum ∂partial ∇nabla "
    "ℓell ⋅cdot ↔leftrightarrow ⇒Rightarrow"
)
_ESCAPES |= {word[0]: rf"\ensuremath{{\{word[1:]}}}" for word in _SYMBOLS.split()}
_ESCAPES |= dict(zip("ΑΒΕΖΗΙΚΜΝΟΡΤΧο−′", [*"ABEZHIKMNOPTXo", "$-$", "$'$"], strict=True))
_SCRIPTS = {"<sub>": r"\textsubscript", "<super>": r"\textsuperscript"}
_DIVERGED, _DOMINATED = r"$^\dagger$", r"$^\ddagger$"
_NOTES = {
    _DIVERGED: "Some runs diverged and are left out.",
    _DOMINATED: "A few runs dominate the mean.",
}
_LOPSIDED = 1.5  # The ratio of an interval's two sides from which both are given.


def latex_table(
    cases: Sequence[Case], unit: str, metrics: Sequence[str] | str | None = None, digits: int = 3
) -> str:
    """A `tabular` with a row for each case. `unit` is that of the errors."""
    if not cases:
        raise InputError("this study has no finished case to put in a table")
    if type(digits) is not int or not 1 <= digits <= 15:
        raise InputError(f"digits is {digits}; give a whole number from 1 to 15")
    names = _columns(cases, metrics)
    keys = list(dict.fromkeys(key for case in cases for key in case.swept))
    labels = ["Case"] * bool(cases[0].label) + [_capital(quantity_of(key)) for key in keys]
    columns = [[escaped(_heading(n, unit)), *(_cell(c, n, digits) for c in cases)] for n in names]
    if "rmse" in names and (comparison := from_best(cases)):
        cells = [_difference(*each, digits) for each in comparison.differences]
        cells[comparison.best] = "best"
        heading = escaped(with_unit("Minus best", unit))
        columns.insert(names.index("rmse") + 1, [heading, *cells])
    headings, *figures = zip(*columns, strict=True)
    header = [*map(escaped, labels), *headings]
    lines = [_row(header), r"\midrule"]
    for index, case in enumerate(cases):
        if keys and index and case.label != cases[index - 1].label:
            lines.append(r"\addlinespace")
        texts = [case.label] * bool(case.label) + [as_typed(case.set.get(key, "")) for key in keys]
        lines.append(_row([*map(escaped, texts), *figures[index]]))
    notes = [
        _row([rf"\multicolumn{{{len(header)}}}{{l}}{{\footnotesize {mark}{note}}}"])
        for mark, note in _NOTES.items()
        if any(mark in line for line in lines)
    ]
    begin = rf"\begin{{tabular}}{{{'l' * len(labels)}{'r' * len(columns)}}}"
    return "\n".join([begin, r"\toprule", *lines, r"\bottomrule", *notes, r"\end{tabular}", ""])


def escaped(text: str) -> str:
    r"""Text that LaTeX prints as it is.

    >>> print(escaped("R&D_2, 30%"))
    R\&D\_2, 30\%
    """
    return "".join(map(_character, unicodedata.normalize("NFC", printable(text))))


def _character(character: str) -> str:
    if character in _ESCAPES:
        return _ESCAPES[character]
    plain = unicodedata.normalize("NFKD", character)
    if script := _SCRIPTS.get(unicodedata.decomposition(character).partition(" ")[0]):
        return f"{script}{{{escaped(plain)}}}"
    is_greek = unicodedata.name(plain[0], "").startswith("GREEK")
    return _ESCAPES.get(plain[0], character) if is_greek else character  # without its accents


def _columns(cases: Sequence[Case], metrics: Sequence[str] | str | None) -> list[str]:
    known = {
        name: name
        for case in cases
        for name in flat(case)
        if name not in ("label", *case.set) and not name.endswith(("_low", "_high"))
    }
    if metrics is None:
        return [name for name in ("rmse", "anees", "bytes") if name in known]
    if not metrics:
        raise InputError('metrics is empty; name some, such as ["rmse", "anees"]')
    names = [metrics] if isinstance(metrics, str) else metrics
    return [chosen("metric", name, known) for name in names]


def _heading(name: str, unit: str) -> str:
    text = _HEADINGS.get(name) or _capital(name.replace("_", " ")).replace("Rmse", "RMSE")
    lengths = ("rmse", "mae", "disagreement", "distance")
    # A single component, such as a velocity, may have another unit.
    is_length = name.endswith(lengths) or name.startswith(("rmse_run_", "rmse_time_"))
    return f"{text} ({unit})" if unit and is_length else text


def _capital(text: str) -> str:
    return text if "." in text or not text[:1].isascii() else text[:1].upper() + text[1:]


def _row(cells: Sequence[str]) -> str:
    return " & ".join(cells) + r" \\"


def _cell(case: Case, name: str, digits: int) -> str:
    value = flat(case).get(name)
    averaged = any(word in name for word in ("rmse", "mae", "anees", "disagreement"))
    left_out = averaged and name != "rmse_run_median" and case.metrics.get("diverged_runs")
    marks = _DIVERGED * bool(left_out) + _DOMINATED * (name in dominated(case))
    if value is None or not math.isfinite(value):
        return "--" + marks
    low, high = case.intervals.get(name, (math.nan, math.nan))
    return f"${_figure(value, value - low, high - value, digits)}${marks}"


def _difference(value: float, low: float, high: float, digits: int) -> str:
    """It has a digit less than the figures that it is the difference of."""
    if not math.isfinite(value):
        return "--"
    return f"${'+' * (value > 0)}{_figure(value, value - low, high - value, max(1, digits - 1))}$"


def _figure(value: float, below: float, above: float, digits: int) -> str:
    r"""The value and its interval, with equally many decimals.

    >>> print(_figure(5.654, 0.12, 0.13, 3), _figure(2.0, 0.1, 0.5, 2), sep="\n")
    5.65 \pm 0.12
    2.0^{+0.5}_{-0.1}
    """
    power = math.floor(math.log10(abs(value))) if value else 0
    bounded = math.isfinite(below + above) and below + above > 0
    if not -4 < power < 9:
        text = _figure(value / 10.0**power, below / 10.0**power, above / 10.0**power, digits)
        return (f"({text})" if bounded else text) + rf" \times 10^{{{power}}}"
    decimals = max(0, digits - 1 - power) if bounded or value != round(value) else 0
    if bounded:  # An interval is never rounded to nothing.
        decimals = max(decimals, min(decimals + 3, -math.floor(math.log10((below + above) / 2))))

    def shown(number: float) -> str:
        return f"{number:,.{decimals}f}".replace(",", r"\,")

    if not bounded:
        return shown(value)
    even = max(below, above) < _LOPSIDED * min(below, above)
    if even and not misleads(value, value - below, value + above):
        return rf"{shown(value)} \pm {shown((below + above) / 2)}"
    return f"{shown(value)}^{{+{shown(above)}}}_{{-{shown(below)}}}"
