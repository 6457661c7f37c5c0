# Draws udegi's ratios in race.tsv as an SVG chart: a row for each workload, and a panel each for
# the baseline and the best peer. Bars grow from 1 on a logarithmic scale.

BEGIN {
  FS = "\t"
  ROW = 20; TOP = 84; LEFT = 150; PLOT = 270; LABELS = 180
  AHEAD = "#2b6cb0"; BEHIND = "#dd6b20"; INK = "#1a202c"; FAINT = "#5a6678"
}

NR == 1 { for (i = 1; i <= NF; i++) column[$i] = i; next }

$column["over_baseline"] != "" || $column["over_best"] != "" {
  workload[++rows] = $column["workload"] ($column["compared"] == "p99" ? ", by p99" : "")
  keep("baseline")
  keep("best")
}

function keep(side) {
  peer[side, rows] = $column[side]
  ratio[side, rows] = $column["over_" side]
}

function text(x, y, words, style) {
  printf "<text x='%.1f' y='%.1f' %s>%s</text>\n", x, y, style, words
}

function box(x, y, width, height, colour) {
  printf "<rect x='%.1f' y='%.1f' width='%.1f' height='%.1f' fill='%s'/>\n", x, y, width, height, colour
}

function widen(value) {
  if (value + 0 <= 0) return
  while (value + 0 < low) low /= 2
  while (value + 0 > high) high *= 2
}

function across(value) {
  return value + 0 <= low ? 0 : PLOT * log(value / low) / log(high / low)
}

function panel(side, left, title,    row, y, from, to, tick, step) {
  low = 0.5; high = 2
  for (row = 1; row <= rows; row++) widen(ratio[side, row])
  text(left, TOP - 24, title, "font-weight='bold'")

  step = high / low > 64 ? 4 : 2
  for (tick = 1; tick / step >= low; ) tick /= step
  for (; tick <= high; tick *= step) {
    box(left + across(tick) - 0.5, TOP, 1, rows * ROW, tick == 1 ? FAINT : "#d5dbe4")
    text(left + across(tick), TOP - 6, tick < 1 ? "1/" 1 / tick : tick "×",
         "text-anchor='middle' fill='" FAINT "'")
  }

  for (row = 1; row <= rows; row++) {
    if (ratio[side, row] == "") continue
    y = TOP + (row - 1) * ROW
    from = across(1); to = across(ratio[side, row])
    if (to >= from) box(left + from, y + 5, to - from, ROW - 10, AHEAD)
    else box(left + to, y + 5, from - to, ROW - 10, BEHIND)
    text(left + PLOT + 52, y + 14, sprintf(ratio[side, row] + 0 < 10 ? "%.2f×" : "%.0f×", ratio[side, row]),
         "text-anchor='end'")
    text(left + PLOT + 58, y + 14, peer[side, row], "fill='" FAINT "'")
  }
}

END {
  width = LEFT + 2 * (PLOT + LABELS) + 20; height = TOP + rows * ROW + 12
  printf "<svg xmlns='http://www.w3.org/2000/svg' width='%d' height='%d' viewBox='0 0 %d %d'", width, height, width, height
  print " font-family='sans-serif' font-size='12' fill='" INK "'>"
  box(0, 0, width, height, "#ffffff")
  text(12, 20, "udegi against its peers", "font-size='15' font-weight='bold'")
  text(12, 38, "Right of 1× udegi is faster. A row compares throughput, or else the 99th percentile of a request's time.", "fill='" FAINT "'")
  for (row = 1; row <= rows; row++) {
    if (row % 2) box(6, TOP + (row - 1) * ROW, width - 12, ROW, "#f4f6f9")
    text(12, TOP + (row - 1) * ROW + 14, workload[row], "")
  }
  panel("baseline", LEFT, "Against the C library")
  panel("best", LEFT + PLOT + LABELS + 10, "Against the best peer")
  print "</svg>"
}
