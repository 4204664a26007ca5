"""Tables and text as Markdown, LaTeX, CSV and HTML. Whatever a cell holds stays text in each of them."""

import html
import re
import unicodedata
from numbers import Real
from typing import Any

import mistune
import pandas as pd

_LATEX = {
    **{mark: "\\" + mark for mark in "&%$#_{}"},
    **{"\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}", "\n": " ", "\r": " "},
    **{"[": "{[}", "*": "{*}", "<": "$<$", ">": "$>$", "|": "$|$", "−": "$-$", "–": "--", "′": "$'$", "\u0304": "$'$"},
    **{"≤": r"$\le$", "≥": r"$\ge$", "≈": r"$\approx$", "×": r"$\times$", "±": r"$\pm$", "·": r"$\cdot$"},
    **{"∞": r"$\infty$", "‖": r"$\|$", "→": r"$\to$", "∇": r"$\nabla$", "⟨": r"$\langle$", "⟩": r"$\rangle$"},
    **{"√": r"$\surd$", "ϱ": r"$\varrho$", "φ": r"$\varphi$", "ϕ": r"$\phi$", "λ": r"$\lambda$", "∈": r"$\in$"},
}
_PAGE = """<!doctype html>
<html lang="en"><head><meta charset="utf-8"><meta name="viewport" content="width=device-width, initial-scale=1">
<title>{title}</title><style>
body {{ font: 16px/1.5 system-ui, sans-serif; max-width: 64em; margin: 2em auto; padding: 0 1em; color: #222 }}
table {{ border-collapse: collapse; font-size: 13px; display: block; overflow-x: auto; margin: 1em 0 }}
th, td {{ border-bottom: 1px solid #ddd; padding: .25em .7em; text-align: left }}
img {{ max-width: 100% }} a {{ color: #0072B2 }} summary {{ cursor: pointer }}
</style></head><body>
{body}</body></html>
"""


def flat(table: pd.DataFrame) -> pd.DataFrame:
    """One header row, with a meaningful index as ordinary columns."""
    table = table.copy()
    table.columns = [
        " ".join(filter(None, map(str, name))) if isinstance(name, tuple) else str(name) for name in table.columns
    ]
    if any(table.index.names) or not pd.api.types.is_integer_dtype(table.index):
        return table.reset_index(names=[name or "" for name in table.index.names], allow_duplicates=True)
    return table.reset_index(drop=True)


def _cell(value: Any, digits: int) -> str:
    if pd.api.types.is_scalar(value) and pd.isna(value):
        return "–"
    if isinstance(value, float):
        # A count stays a count when missing values have turned its column into floats.
        whole = abs(value) < 1e9 and (value.is_integer() or abs(value) >= 10**digits)
        return f"{value:.0f}" if whole else f"{value:.{digits}g}"
    return str(value)


def as_text(table: pd.DataFrame, digits: int = 4) -> pd.DataFrame:
    return table.astype(object).map(lambda value: _cell(value, digits))


def html_table(table: pd.DataFrame, digits: int = 4) -> str:
    with pd.option_context("display.max_colwidth", None):
        return str(as_text(table, digits).to_html(index=False, border=0))


def markdown_text(text: object) -> str:
    line = html.escape(" ".join(str(text).split()), quote=False)
    line = re.sub(r"([\\`*_\[\]|~$#])", r"\\\1", line)
    return re.sub(r"^(\d+(?=[.)] )|(?=[-+](?:[ -]|$)))", r"\1\\", line)


def markdown_table(table: pd.DataFrame, digits: int = 4) -> str:
    rows = [table.columns, *as_text(table, digits).itertuples(index=False)]
    lines = ["| " + " | ".join(map(markdown_text, row)) + " |" for row in rows]
    return "\n".join([lines[0], "|" + "---|" * table.shape[1], *lines[1:]])


def _latex_character(character: str) -> str:
    if character in _LATEX:
        return _LATEX[character]
    if greek := re.fullmatch(r"GREEK (SMALL|CAPITAL) LETTER (\w+)", unicodedata.name(character, "")):
        return f"$\\{greek[2].lower() if greek[1] == 'SMALL' else greek[2].title()}$"
    for tag, command in (("<sub>", "textsubscript"), ("<super>", "textsuperscript")):
        if unicodedata.decomposition(character).startswith(tag):
            return f"\\{command}{{{latex_text(unicodedata.normalize('NFKC', character))}}}"
    return character


def latex_text(text: object) -> str:
    return "".join(map(_latex_character, str(text)))


def latex_table(table: pd.DataFrame, digits: int = 4) -> str:
    """A `tabular` for the booktabs package."""
    rows = [table.columns, *as_text(table, digits).itertuples(index=False)]
    head, *body = [" & ".join(map(latex_text, row)) + r" \\" for row in rows]
    align = "".join("r" if pd.api.types.is_numeric_dtype(kind) else "l" for kind in table.dtypes)
    lines = [rf"\begin{{tabular}}{{{align}}}", r"\toprule", head, r"\midrule", *body, r"\bottomrule", r"\end{tabular}"]
    return "\n".join(lines) + "\n"


def _inert(value: Any) -> Any:
    """Spreadsheets run a cell that starts like a formula; a leading apostrophe makes it text."""
    if isinstance(value, Real) or not str(value).lstrip(" ").startswith(("=", "+", "-", "@", "\t", "\r")):
        return value
    return value if re.fullmatch(r"[-+]?(\d*\.?\d*([eE][-+]?\d+)?|inf)", str(value)) else f"'{value}"


def csv_table(table: pd.DataFrame) -> str:
    """Numbers at full precision."""
    inert = table.astype(object).map(_inert).rename(columns=_inert)
    return str(inert.to_csv(index=False, lineterminator="\n"))


def html_page(title: str, markdown: str) -> str:
    """A page that needs no network, from Markdown whose text went through `markdown_text`."""
    body = mistune.create_markdown(escape=False, plugins=["table"])(markdown)
    return _PAGE.format(title=html.escape(title), body=body)
