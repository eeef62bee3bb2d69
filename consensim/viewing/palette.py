"""Colours with one meaning everywhere, mostly from Okabe and Ito's colour-blind-safe set."""

BLUE, ORANGE, GREEN, VERMILION = "#0072b2", "#e69f00", "#009e73", "#d55e00"
PURPLE, SKY = "#cc79a7", "#56b4e9"
INK, MUTED, FAINT, GRID = "#1c2733", "#66727f", "#b9c2cc", "#e9edf1"

TRUTH, ESTIMATE, NODE, FAULT, DELAY, HONEST = INK, BLUE, "#3d4f63", VERMILION, SKY, GREEN
SEEING, ROUTE, SENSOR, STAR = GREEN, PURPLE, "#7b3fb8", "#f0e442"
FATES = {"on time": GRID, "late": "#a9d8f3", "overtaken": "#f29a5c"}
REFERENCES = {"reference": ORANGE, "limit": PURPLE}
CASES = (BLUE, VERMILION, GREEN, ORANGE, PURPLE, SKY, "#332288", "#8c6d31")

LOSS = ("#9aa7b4", "#e0b465", ORANGE, "#de7f00", VERMILION, "#a63a00")
"""Equal bands of the share of packets lost, from none to `WORST_LOSS` or more."""
WORST_LOSS = 0.6
