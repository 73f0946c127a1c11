"""Estimates as tables in Jupyter, in the words of the terminal and the report."""

from collections.abc import Iterable, Sequence
from datetime import UTC
from html import escape

from connectors.report.figures import QUEUE, figures, open_tail, present_figures
from connectors.report.series import quantile
from connectors.report.text import Bounded, Scale, describe, status_sentence, visible
from streaming.errors import with_keywords
from streaming.estimate import Estimate, Notice

_MOST_LINKS = 50


def estimate_html(estimate: Estimate) -> str:
    rows = [
        (each.name, each.value, each.interval) for each in figures(estimate, None) + present_figures(estimate, None)
    ]
    remarks = [open_tail(estimate), None if estimate.congested is None else QUEUE[estimate.congested]]
    return _block(
        f"<p><b>{_text(estimate.link)}: {estimate.status}</b> ({estimate.method}). {_text(status_sentence(estimate))}"
        f"<br/>{_text(', '.join(describe(estimate, UTC)))}</p>",
        _table(("", "estimate", "95% interval"), rows) if rows else "",
        *(f"<p>{_text(remark)}</p>" for remark in remarks if remark),
        _notices(estimate.warnings),
    )


def overview(estimates: Sequence[Estimate], notices: Sequence[Notice]) -> str:
    """A row for each link, or the whole table if there is just one."""
    if len(estimates) == 1:
        return _block(estimate_html(estimates[0]), _notices([e for e in notices if not _is_among(e, estimates[0])]))
    rows = []
    for each in estimates[:_MOST_LINKS]:
        times: list[Bounded] = [quantile(each, 0.5), each.mean, each.recent]
        codes = " ".join(notice.code for notice in each.warnings)
        rows.append((each.link, each.status, *map(Scale.suiting(*times).figure, times), f"{each.arrivals:,}", codes))
    more = len(estimates) - _MOST_LINKS
    return _block(
        _table(("link", "status", "median", "mean", "recent mean", "arrivals", "warnings"), rows),
        f"<p>and {more:,} more links</p>" if more > 0 else "",
        _notices(notices),
    )


def _is_among(notice: Notice, estimate: Estimate) -> bool:
    return any(each.code == notice.code for each in estimate.warnings)


def _block(*parts: str) -> str:
    # The classes keep MathJax from reading a name's dollar signs as a formula.
    return f'<div class="tex2jax_ignore mathjax_ignore">{"".join(parts)}</div>'


def _table(headings: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    head = "".join(f"<th>{_text(each)}</th>" for each in headings)
    body = "".join(
        f"<tr><th>{_text(name)}</th>{''.join(f'<td>{_text(cell)}</td>' for cell in cells)}</tr>"
        for name, *cells in rows
    )
    return f"<table><thead><tr>{head}</tr></thead><tbody>{body}</tbody></table>"


def _notices(notices: Sequence[Notice]) -> str:
    items = "".join(
        f"<li><code>{_text(each.code)}</code> {_text(with_keywords(each.message))}</li>" for each in notices
    )
    return f"<ul>{items}</ul>" if items else ""


def _text(text: str) -> str:
    return escape(visible(text))
