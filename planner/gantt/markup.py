"""A chart as SVG, and as a page that needs no other file."""

from html import escape

from planner.gantt.chart import BLOCKED, INK, Box, Chart, Label

_HATCH = (
    '<pattern id="blocked" width="5" height="5" patternUnits="userSpaceOnUse" patternTransform="rotate(45)">'
    f'<rect width="5" height="5" fill="#fdecea"/><rect width="1.5" height="5" fill="{BLOCKED}"/></pattern>'
)
_STYLE = """
body { margin: 0; font: 14px system-ui, sans-serif; color: #1f2933; background: #fff }
header { padding: 12px 16px; border-bottom: 1px solid #d5dae0; display: flex; flex-wrap: wrap; gap: 8px 24px }
input { vertical-align: middle }
main { overflow: auto }
svg { display: block; width: 100%; min-width: 900px; height: auto }
svg text { pointer-events: none }
[data-part] { cursor: pointer }
.following [data-part]:not(.followed) { opacity: 0.15 }
"""
_SCRIPT = """
const chart = document.querySelector("svg"), detail = document.querySelector("output");
document.querySelector("input").oninput = event => { chart.style.width = event.target.value + "%" };
chart.onmouseover = ({ target }) => {
  if (target.matches("rect[class]")) detail.textContent = target.textContent;
};
chart.onclick = event => {
  const part = event.target.dataset.part;
  chart.classList.toggle("following", Boolean(part));
  for (const box of chart.querySelectorAll("[data-part]"))
    box.classList.toggle("followed", box.dataset.part === part);
};
"""


def _box(box: Box) -> str:
    look = f'fill="{"url(#blocked)" if box.kind == "blocked" else box.colour}"'
    if box.kind == "carrying":
        look += f' stroke="{INK}" stroke-width="0.8"'
    elif box.kind in ("working", "holding") and box.width > 3:
        look += ' stroke="#fff" stroke-width="0.8"'
    shape = f'<rect x="{box.x:.1f}" y="{box.y:.1f}" width="{box.width:.1f}" height="{box.height:.1f}" {look}'
    if not box.part:
        return shape + (f' class="closed"><title>{escape(box.tip)}</title></rect>' if box.tip else "/>")
    return (
        f'{shape} class="{box.kind}" data-part="{escape(box.part)}"><title>{escape(box.tip)}</title></rect>'
    )


def _words(words: Label) -> str:
    return (
        f'<text x="{words.x:.1f}" y="{words.y + 0.35 * words.size:.1f}" font-size="{words.size}" '
        f'text-anchor="{words.anchor}" fill="{words.colour}">{escape(words.text)}</text>'
    )


def as_svg(chart: Chart) -> str:
    lines = [
        f'<svg xmlns="http://www.w3.org/2000/svg" width="{chart.width}" height="{chart.height}" '
        f'viewBox="0 0 {chart.width} {chart.height}" font-family="Helvetica, Arial, sans-serif" role="img" '
        f'aria-label="Gantt chart of {escape(chart.title)}">',
        f"<defs>{_HATCH}</defs>",
        '<rect width="100%" height="100%" fill="#fff"/>',
        *map(_box, chart.boxes),
        *map(_words, chart.words),
        "</svg>\n",
    ]
    return "\n".join(lines)


def as_html(chart: Chart) -> str:
    return f"""<!DOCTYPE html>
<html lang="en">
<head>
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<title>{escape(chart.title)}: plan</title>
<style>{_STYLE}</style>
</head>
<body>
<header>
<label>Zoom <input type="range" min="100" max="600" value="100"></label>
<output>Point at a bar for its times. Click it to follow its part.</output>
</header>
<main>
{as_svg(chart)}</main>
<script>{_SCRIPT}</script>
</body>
</html>
"""
