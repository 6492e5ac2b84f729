"""Bar charts as plain SVG: a panel for each load, each to its own scale."""

from collections.abc import Iterator, Mapping
from xml.sax.saxutils import escape

COLUMNS = 3
MARGIN, LINE = 16, 18
NAME_WIDTH, BAR_WIDTH, FIGURE_WIDTH = 64, 160, 66
SUBJECT_COLOUR, PEER_COLOUR = "#0b62c4", "#a9b1ba"


def text(x: float, y: float, words: str, attributes: str = "") -> str:
    return f'<text x="{x:.0f}" y="{y:.0f}"{attributes}>{escape(words)}</text>'


def panel(x: int, y: int, name_width: int, title: str, bars: Mapping[str, float]) -> Iterator[str]:
    """The first bar is the subject, and stands out."""
    yield text(x, y, title, ' font-weight="bold"')
    for row, (name, value) in enumerate(bars.items()):
        baseline = y + (row + 1) * LINE
        length = max(BAR_WIDTH * value / max(bars.values()), 1)
        yield text(x, baseline, name)
        yield (
            f'<rect x="{x + name_width}" y="{baseline - 11}" width="{length:.1f}" height="13" '
            f'fill="{PEER_COLOUR if row else SUBJECT_COLOUR}"/>'
        )
        yield text(x + name_width + length + 4, baseline, f"{value:,.0f}")


def draw(panels: Mapping[str, Mapping[str, float]], caption: str) -> str:
    """Every panel has the same names for its bars."""
    names = next(iter(panels.values()))
    name_width = max(NAME_WIDTH, 7 * max(map(len, names)))
    panel_width, panel_height = name_width + BAR_WIDTH + FIGURE_WIDTH, (len(names) + 2) * LINE
    rows = -(-len(panels) // COLUMNS)
    width, height = 2 * MARGIN + COLUMNS * panel_width, 2 * MARGIN + rows * panel_height + LINE
    lines = [
        f'<svg xmlns="http://www.w3.org/2000/svg" width="{width}" height="{height}" '
        f'viewBox="0 0 {width} {height}" font-family="sans-serif" font-size="12" role="img">',
        f"<title>{escape(caption)}</title>",
        # Or the text would vanish on a dark page.
        '<rect width="100%" height="100%" fill="white"/>',
    ]
    for index, (title, bars) in enumerate(panels.items()):
        row, column = divmod(index, COLUMNS)
        x, y = MARGIN + column * panel_width, MARGIN + 12 + row * panel_height
        lines += panel(x, y, name_width, title, bars)
    return "\n".join([*lines, text(MARGIN, height - MARGIN, caption), "</svg>", ""])
