// A day of the plant in three charts with one time axis: power, state of charge and price.
// The data are tracks (see timeline.py): `steps`, `periods` and `forecast`, and a list of `gates`.

const EDGE_S = 0.01; // each edge has a point this much before it too, which makes a line a staircase
const NARROWEST_S = 900;

class Timeline {
  constructor(container, site, commitmentName) {
    Object.assign(this, { site, clock: clockIn(site.timezone), gates: [], now_s: null, span: [0, 1] });
    const line = (label, track, column, style) => ({ label, track, column, width: 1.5, points: { show: false }, ...style });
    const edge = { class: "unlisted", width: 0, stroke: colour("sun", 0) };
    this.power = this.panel(container, "MW", site.power_digits, 320, [
      line("Forecast low", "forecast", "low_mw", edge),
      line("Forecast high", "forecast", "high_mw", edge),
      line("Forecast, 10–90 %", "forecast", "mean_mw", { stroke: colour("muted", 0.7), dash: [2, 3], width: 1 }),
      line(`${site.generation} available`, "steps", "pv_available_mw", { stroke: colour("sun"), fill: colour("sun", 0.16), width: 1 }),
      line("First commitment", "periods", "first_mw", { stroke: colour("first"), dash: [6, 4] }),
      line("Bid, unconfirmed", "periods", "unconfirmed_mw", { stroke: colour("warning"), dash: [2, 2], width: 2 }),
      line(commitmentName, "periods", "committed_mw", { stroke: colour("sold"), width: 3 }),
      line("Delivered", "steps", "grid_mw", { stroke: colour("delivered"), width: 1.75 }),
      line("Battery", "steps", "battery_mw", { stroke: colour("soc"), width: 1, show: false }),
      line(`${site.generation} used`, "steps", "pv_mw", { stroke: colour("warning"), width: 1, show: false }),
    ], {
      range: (_, low, high) => [Math.min(low ?? 0, 0) * 1.05, Math.max(high ?? 0, site.rated_mw / 10) * 1.15],
      bands: [
        { series: [2, 1], fill: colour("muted", 0.16) },
        { series: [7, 8], fill: colour("bad", 0.35) },
        { series: [8, 7], fill: colour("bad", 0.35) },
      ],
      draw: (chart) => this.nameGates(chart),
    });
    this.soc = this.panel(container, "%", 1, 140, [
      line("State of charge", "steps", "soc_pct", { stroke: colour("soc"), fill: colour("soc", 0.14), atEnd: true }),
    ], {
      range: [0, 100],
      draw: (chart) => site.soc_limits_pct?.forEach((limit) => levelLine(chart, limit, colour("soc", 0.7))),
    });
    this.price = this.panel(container, "EUR/MWh", 2, 130, [
      line("Day-ahead price", "periods", "price_eur_mwh", { stroke: colour("price") }),
    ], { range: (_, low, high) => uPlot.rangeNum(Math.min(low ?? 0, 0), Math.max(high ?? 1, 0), 0.1, true) });
  }

  panel(container, unit, digits, height, lines, { range, bands, draw }) {
    const value = pointed((each) => number(each, digits, unit));
    const chart = plot(container, {
      height,
      bands,
      padding: [12, 24, 0, 0],
      cursor: { y: false, sync: { key: "timeline" }, points: { show: false } },
      scales: { x: { time: false }, y: { range } },
      axes: [
        axis({ size: 26, splits: (chart) => this.ticks(chart), values: (_, ticks) => ticks.map((tick) => this.tickName(tick)) }),
        valueAxis(unit, { space: 28, size: 36 }),
      ],
      series: [{ value: pointed(this.clock.time) }, ...lines.map((each) => ({ ...each, value }))],
      hooks: { draw: [(chart) => this.drawMarks(chart), ...(draw ? [draw] : [])], setSeries: [showBandWithForecast] },
    }, [[], ...lines.map(() => [])]);
    this.zoomByTouch(chart);
    return chart;
  }

  /** Two fingers zoom and move the time axis: each keeps the time that it came down on. One still scrolls the page. */
  zoomByTouch({ over, scales }) {
    const places = ({ touches }) => {
      const { left, width } = over.getBoundingClientRect();
      return [...touches].map(({ clientX }) => (clientX - left) / width).sort((a, b) => a - b);
    };
    let held_s = [];
    over.addEventListener("touchstart", (event) => (held_s = places(event).map((at) => scales.x.min + at * (scales.x.max - scales.x.min))), { passive: true });
    over.addEventListener("touchmove", (event) => {
      if (event.touches.length !== 2 || held_s.length !== 2) return;
      event.preventDefault();
      const [[first, second], [start_s, end_s]] = [places(event), this.span];
      const width_s = Math.min(Math.max((held_s[1] - held_s[0]) / Math.max(second - first, 0.01), NARROWEST_S), end_s - start_s);
      const min = Math.min(Math.max(held_s[0] - first * width_s, start_s), end_s - width_s);
      [this.power, this.soc, this.price].forEach((chart) => chart.setScale("x", { min, max: min + width_s }));
    }, { passive: false });
  }

  /** Shows a span. If it is the span shown already, the reader's zoom stays. */
  show(data, start_s, end_s, now_s = null) {
    const tracks = Object.fromEntries(["steps", "periods", "forecast"].map((name) => [name, data[name] ?? { start_s: [], end_s: [] }]));
    const times = edgeTimes(Object.values(tracks), start_s, end_s);
    const { min, max } = this.span[0] === start_s && this.span[1] === end_s ? this.power.scales.x : { min: start_s, max: end_s };
    Object.assign(this, { gates: data.gates, now_s, span: [start_s, end_s] });
    for (const chart of [this.power, this.soc, this.price]) {
      const applies = (line) => this.site.generation || !(line.track === "forecast" || line.column.startsWith("pv_"));
      const columns = chart.series.slice(1).map((line) => (applies(line) ? sampled(tracks[line.track], line, times) : times.map(() => null)));
      const filled = columns.map((values) => values.some((value) => value != null));
      chart.root.querySelectorAll(".u-series").forEach((entry, row) => (entry.hidden = row > 0 && !filled[row - 1]));
      chart.root.hidden = chart === this.soc ? !this.site.soc_limits_pct : chart === this.price && !filled[0];
      chart.batch(() => {
        chart.setData([times, ...columns]);
        chart.setScale("x", { min, max });
      });
    }
  }

  /** Round local times, which are not evenly spaced on the days when the clocks change. */
  ticks(chart) {
    const { min, max } = chart.scales.x;
    const room_min = ((max - min) / 60) * (62 / (chart.width - 70));
    const every_min = [5, 15, 30, 60, 120, 180, 360, 720].find((each) => each >= room_min) ?? 1440;
    const ticks = [];
    const try_s = every_min < 15 ? 300 : 900;
    for (let time_s = Math.ceil(min / try_s) * try_s; time_s <= max; time_s += try_s) {
      const [hour, minute] = this.clock.time(time_s).split(":").map(Number);
      if ((hour * 60 + minute) % every_min === 0) ticks.push(time_s);
    }
    return ticks;
  }

  tickName(time_s) {
    const time = this.clock.time(time_s);
    return time === "00:00" ? this.clock.day(time_s).replace(/^\S+ /, "") : time;
  }

  visibleGates(chart) {
    return this.gates.filter(([closes_s]) => chart.scales.x.min <= closes_s && closes_s <= chart.scales.x.max);
  }

  drawMarks(chart) {
    const mark = (time_s, stroke, dash) => {
      const x = chart.valToPos(time_s, "x", true);
      dashedLine(chart, [x, chart.bbox.top], [x, chart.bbox.top + chart.bbox.height], stroke, dash);
    };
    this.visibleGates(chart).forEach(([closes_s]) => mark(closes_s, colour("muted", 0.6)));
    if (this.now_s > chart.scales.x.min && this.now_s < chart.scales.x.max) mark(this.now_s, colour("delivered"), []);
  }

  nameGates(chart) {
    const { ctx, bbox } = chart;
    ctx.save();
    Object.assign(ctx, { font: `${11 * uPlot.pxRatio}px system-ui, sans-serif`, fillStyle: colour("muted")(), textAlign: "left", textBaseline: "top" });
    const freeFrom = [0, 0]; // two rows of names; one that fits in neither is left out
    for (const [closes_s, name] of this.visibleGates(chart)) {
      const x = chart.valToPos(closes_s, "x", true) + 3 * uPlot.pxRatio;
      const right = x + ctx.measureText(name).width;
      const row = freeFrom.findIndex((free) => free < x);
      if (row < 0 || right > ctx.canvas.width) continue;
      ctx.fillText(name, x, bbox.top + row * 13 * uPlot.pxRatio);
      freeFrom[row] = right + 4 * uPlot.pxRatio;
    }
    ctx.restore();
  }
}

/** The band's two edges are not in the legend, so they follow the line between them. */
function showBandWithForecast(chart, row, { show }) {
  if (show == null || chart.series[row]?.track !== "forecast" || chart.series[row].column !== "mean_mw") return;
  [row - 2, row - 1].forEach((edge) => chart.setSeries(edge, { show }));
}

/** The first row that ends after this time. */
function rowAfter(track, time_s) {
  let [low, high] = [0, track.end_s.length];
  while (low < high) {
    const middle = (low + high) >> 1;
    if (track.end_s[middle] > time_s) high = middle;
    else low = middle + 1;
  }
  return low;
}

function edgeTimes(tracks, start_s, end_s) {
  const edges = new Set([start_s, end_s]);
  for (const track of tracks) {
    for (let row = rowAfter(track, start_s); track.start_s[row] < end_s; row++) edges.add(track.start_s[row]).add(track.end_s[row]);
  }
  const inside = [...edges].filter((edge) => start_s <= edge && edge <= end_s).sort((a, b) => a - b);
  return inside.flatMap((edge) => [edge - EDGE_S, edge]).slice(1, -1);
}

/** A column at these times, null in a hole. With `atEnd` its values hold at the rows' ends, and are joined up. */
function sampled(track, { column, atEnd }, times) {
  const values = track[column] ?? [];
  return times.map((time_s) => {
    const row = rowAfter(track, time_s);
    if (!(track.start_s[row] <= time_s && Number.isFinite(values[row]))) return null;
    if (!atEnd || track.end_s[row - 1] !== track.start_s[row] || !Number.isFinite(values[row - 1])) return values[row];
    const share = (time_s - track.start_s[row]) / (track.end_s[row] - track.start_s[row]);
    return values[row - 1] + share * (values[row] - values[row - 1]);
  });
}
