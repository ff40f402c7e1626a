// Draws the charts of a report. Each is a block of JSON that names its drawer (see page.py).

const PALETTE = ["delivered", "sun", "soc", "first", "price", "bad", "muted", "good"];
const RAMP = [[194, 59, 34], [243, 178, 107], [240, 240, 232], [125, 180, 220], [24, 84, 160]]; // from 0 to 100 %
const HOLE = -(2 ** 31);

/** The inverse of `packed` in page.py. */
async function unpacked({ deflated, origin, digits }) {
  const input = new Blob([Uint8Array.from(atob(deflated), (letter) => letter.charCodeAt(0))]).stream();
  const bytes = new Uint8Array(await new Response(input.pipeThrough(new DecompressionStream("deflate"))).arrayBuffer());
  const count = bytes.length / 4;
  const values = new Float64Array(count);
  for (let row = 0, whole = 0; row < count; row++) {
    whole = (whole + (bytes[row] | (bytes[count + row] << 8) | (bytes[2 * count + row] << 16) | (bytes[3 * count + row] << 24))) | 0;
    values[row] = whole === HOLE ? NaN : (origin + whole) / 10 ** digits;
  }
  return values;
}

async function unpackedTrack(track) {
  return Object.fromEntries(await Promise.all(Object.entries(track).map(async ([name, column]) => [name, await unpacked(column)])));
}

function seriesOf(series, unit, style) {
  const value = pointed((each) => number(each, Math.abs(each) >= 1000 ? 0 : 2, unit));
  return series.map(([label], row) => {
    const stroke = colour(PALETTE[row % PALETTE.length]);
    return { label, stroke, value, ...style(stroke, row) };
  });
}

/** Options for a chart with a column for each label. A click on a day's column opens that day, where it can. */
function columnsOf(labels, hooks = {}) {
  const longest = Math.max(...labels.map((label) => label.length));
  const open = (chart) => dispatchEvent(new CustomEvent("pick", { detail: labels[chart.cursor.idx] }));
  return {
    x: { time: false, range: [-0.5, labels.length - 0.5] },
    axis: axis({
      size: 26,
      space: 7 * longest + 16,
      incrs: [1, 2, 3, 7, 14, 30, 61, 91, 183, 365, 730, 1461, 3652, 36525],
      grid: { show: false },
      values: (_, ticks) => ticks.map((tick) => labels[tick] ?? ""),
    }),
    options: {
      padding: [8, 24, 0, 0],
      cursor: { y: false, drag: { x: false }, points: { show: false } },
      hooks: { ready: [(chart) => chart.over.addEventListener("click", () => open(chart))], ...hooks },
    },
  };
}

function lines(container, { x, series, x_label, unit, level }) {
  const style = (stroke, row) => ({ width: 2, spanGaps: true, dash: row < PALETTE.length ? [] : [6, 4], points: { show: x.length < 60, fill: stroke } });
  const range = (_, low, high) => uPlot.rangeNum(Math.min(low ?? 0, 0), Math.max(high ?? 1, level ?? 0), 0.1, true);
  const isWhole = x.every(Number.isInteger); // there is no day 1.5
  const filter = (_, ticks) => ticks.map((tick) => (isWhole && !Number.isInteger(tick) ? null : tick));
  plot(container, {
    height: 280,
    scales: { x: { time: false, range: (_, low, high) => (low < high ? [low, high] : [low - 1, high + 1]) }, y: { range } },
    axes: [axis({ label: x_label, size: 26, filter }), valueAxis(unit)],
    series: [{ value: pointed((each) => `${x_label} ${each}`) }, ...seriesOf(series, unit, style)],
    hooks: { draw: [(chart) => level != null && levelLine(chart, level, colour("text"))] },
  }, [x, ...series.map(([, values]) => values)]);
}

function bars(container, { labels, series, unit }) {
  // The sum of the shown series before this one that have the same sign.
  const base = (chart, before, column, sign) =>
    series.slice(0, before).reduce((sum, [, values], row) => sum + (chart.series[row + 1].show && values[column] * sign > 0 ? values[column] : 0), 0);
  const reach = (chart, sign) => sign * Math.max(...labels.map((_, column) => sign * base(chart, series.length, column, sign)));
  const paths = (chart, row) => {
    const fill = new Path2D();
    const pitch = chart.bbox.width / labels.length;
    const width = pitch < 4 ? Math.max(pitch, 1) : Math.min(0.75 * pitch, 90 * uPlot.pxRatio);
    chart.data[row].forEach((value, column) => {
      const from = base(chart, row - 1, column, Math.sign(value));
      const [y0, y1] = [from, from + value].map((each) => chart.valToPos(each, "y", true));
      fill.rect(chart.valToPos(column, "x", true) - width / 2, y0, width, y1 - y0);
    });
    return { fill };
  };
  const columns = columnsOf(labels);
  plot(container, {
    height: 220,
    ...columns.options,
    scales: { x: columns.x, y: { range: (chart) => uPlot.rangeNum(reach(chart, -1), reach(chart, 1) || 1e-3, 0.1, true) } },
    axes: [columns.axis, valueAxis(unit)],
    series: [{ value: pointed((column) => labels[column]) }, ...seriesOf(series, unit, (fill) => ({ fill, paths, points: { show: false } }))],
  }, [labels.map((_, column) => column), ...series.map(([, values]) => values)]);
}

function rampColour(value_pct) {
  const place = (Math.min(Math.max(value_pct, 0), 99.99) / 100) * (RAMP.length - 1);
  const [from, to] = RAMP.slice(Math.floor(place));
  return from.map((part, row) => part + (to[row] - part) * (place % 1));
}

async function heatMap(container, { labels, values }) {
  const cells = await unpacked(values);
  const slots = cells.length / labels.length;
  const image = new ImageData(labels.length, slots);
  cells.forEach((value, cell) => {
    const pixel = (slots - 1 - (cell % slots)) * labels.length + Math.floor(cell / slots);
    if (!Number.isNaN(value)) image.data.set([...rampColour(value), 255], 4 * pixel);
  });
  const bitmap = await createImageBitmap(image);
  const draw = ({ ctx, bbox }) => {
    ctx.imageSmoothingEnabled = labels.length > bbox.width;
    ctx.drawImage(bitmap, bbox.left, bbox.top, bbox.width, bbox.height);
  };
  const key = element("div", "ramp");
  const [ramp, reading] = [element("i"), element("span")];
  ramp.style.background = `linear-gradient(to right, ${RAMP.map((each) => `rgb(${each})`)})`;
  key.append("0 %", ramp, "100 %", reading);
  const setCursor = (chart) => {
    const { idx, top } = chart.cursor;
    const slot = Math.min(Math.floor((chart.posToVal(top, "y") / 24) * slots), slots - 1);
    const time = () => clockIn("UTC").time((slot * 86400) / slots);
    reading.textContent = idx == null ? "" : `· ${labels[idx]} ${time()}: ${number(cells[idx * slots + slot], 0, "%")}`;
  };
  const columns = columnsOf(labels, { draw: [draw], setCursor: [setCursor] });
  plot(container, {
    height: 200,
    ...columns.options,
    legend: { show: false },
    scales: { x: columns.x, y: { range: [0, 24] } },
    axes: [columns.axis, valueAxis("Hour of the day", { incrs: [6], grid: { show: false } })],
    series: [{}, { stroke: colour("text"), paths: () => null, points: { show: false } }],
  }, [labels.map((_, column) => column), labels.map(() => 0)]);
  container.append(key);
}

/** One day at a time, with the means to reach the others. Each day is [name, start, end, a line about it]. */
async function days(container, { site, days, picks, gates, steps, periods }) {
  const data = { gates, steps: await unpackedTrack(steps), periods: await unpackedTrack(periods) };
  const [nav, about] = [element("nav"), element("p", "muted")];
  const picker = Object.assign(element("input"), { type: "date", min: days[0][0], max: days.at(-1)[0], ariaLabel: "Day" });
  const button = (text, ariaLabel, target) => Object.assign(element("button", "", text), { ariaLabel, onclick: () => show(target()) });
  const [earlier, later] = [button("‹", "Earlier day", () => shown - 1), button("›", "Later day", () => shown + 1)];
  nav.append(earlier, picker, later, ...(days.length > 2 ? picks : []).map(([name, row]) => button(name, name, () => row)));
  container.append(nav, about);
  const timeline = new Timeline(container, site, "Final commitment");
  const rowOf = (day) => days.findIndex(([name]) => name === day);
  let shown;

  function show(row) {
    if (!days[row]) return;
    const [name, start_s, end_s, text] = days[(shown = row)];
    [picker.value, about.textContent, earlier.disabled, later.disabled] = [name, text, row === 0, row === days.length - 1];
    timeline.show(data, start_s, end_s);
  }

  // A day with no steps gives way to the next one that has some.
  picker.onchange = () => picker.value >= picker.min && show(days.findIndex(([name]) => name >= picker.value));
  addEventListener("keydown", ({ key, target }) => {
    const move = { ArrowLeft: -1, ArrowRight: 1 }[key];
    if (move && target !== picker) show(shown + move);
  });
  addEventListener("pick", ({ detail }) => {
    if (rowOf(detail) < 0) return;
    show(rowOf(detail));
    container.scrollIntoView({ behavior: "smooth", block: "nearest" });
  });
  const linked = rowOf(location.hash.slice(1));
  show(linked < 0 ? picks[0][1] : linked);
}

addEventListener("beforeprint", () => document.querySelectorAll("details").forEach((folded) => (folded.open = true)));

Promise.all(
  [...document.querySelectorAll("script[type='application/json']")].map((block) => {
    const data = JSON.parse(block.textContent);
    return { lines, bars, heatMap, days }[data.drawer](block.parentElement, data);
  }),
).then(() => (document.body.dataset.drawn = "yes"));
