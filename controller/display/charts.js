// What every chart shares: colours from the style sheet, sizes, and numbers and times as people read them.
// Text from a site or a device only ever goes through textContent, so it stays text.

const darkMode = matchMedia("(prefers-color-scheme: dark)");

/** A style sheet colour, as a function: uPlot asks again at each redraw. */
function colour(name, opacity = 1) {
  const alpha = Math.round(opacity * 255).toString(16).padStart(2, "0");
  return () => getComputedStyle(document.documentElement).getPropertyValue(`--${name}`).trim() + alpha;
}

function element(tag, className = "", text = "") {
  return Object.assign(document.createElement(tag), { className, textContent: text });
}

function number(value, digits, unit = "") {
  if (value == null || Number.isNaN(value)) return "–";
  const places = { minimumFractionDigits: digits, maximumFractionDigits: digits };
  return `${(Number(value.toFixed(digits)) + 0).toLocaleString("en-GB", places)} ${unit}`.trim();
}

/** Formats seconds since the epoch in the site's zone, whatever the browser's own is. */
function clockIn(timeZone) {
  const format = (parts) => {
    const formatter = new Intl.DateTimeFormat("en-GB", { timeZone, hourCycle: "h23", ...parts });
    return (time_s) => formatter.format(time_s * 1000);
  };
  const time = { hour: "2-digit", minute: "2-digit" };
  const day = { weekday: "short", day: "numeric", month: "short" };
  const dated = format({ ...day, year: "numeric", ...time, timeZoneName: "short" });
  return { time: format(time), day: format(day), dated, full: format({ ...day, ...time, second: "2-digit", timeZoneName: "short" }) };
}

function axis(options = {}) {
  const rule = { stroke: colour("line"), width: 1 };
  const font = "12px system-ui, sans-serif";
  return { stroke: colour("muted"), grid: rule, ticks: { ...rule, size: 4 }, font, labelFont: font, labelSize: 16, gap: 3, ...options };
}

function valueAxis(label, options = {}) {
  const short = new Intl.NumberFormat("en-US", { notation: "compact", maximumSignificantDigits: 4 });
  return axis({ label, size: 48, values: (_, ticks) => ticks.map((tick) => short.format(tick)), ...options });
}

/** For the legend, which shows values only under the pointer. */
function pointed(format) {
  return (_, value, __, row) => (row == null ? "" : format(value));
}

/** A uPlot that keeps to its container's width and to the colour scheme. */
function plot(container, options, data) {
  const box = container.appendChild(element("div", "chart"));
  const legend = { markers: { fill: (chart, row) => chart.series[row].stroke(chart, row), width: 0 } };
  const chart = new uPlot({ width: box.clientWidth, legend, ...options }, data, box);
  const fit = () => box.clientWidth && chart.setSize({ width: box.clientWidth, height: options.height });
  new ResizeObserver(() => requestAnimationFrame(fit)).observe(box);
  const restyle = () => {
    chart.redraw();
    fit(); // after the redraw, which would keep the axes' ticks
    box.querySelectorAll(".u-marker").forEach((marker, row) => {
      if (row) marker.style.background = chart.series[row].stroke(chart, row);
    });
  };
  for (const media of [darkMode, matchMedia("print")]) media.addEventListener("change", restyle);
  return chart;
}

/** A dashed line across the plot, between two points in canvas pixels. */
function dashedLine({ ctx }, from, to, stroke, dash = [4, 4]) {
  ctx.save();
  Object.assign(ctx, { strokeStyle: stroke(), lineWidth: uPlot.pxRatio });
  ctx.setLineDash(dash.map((length) => length * uPlot.pxRatio));
  ctx.beginPath();
  ctx.moveTo(...from);
  ctx.lineTo(...to);
  ctx.stroke();
  ctx.restore();
}

function levelLine(chart, value, stroke) {
  const y = chart.valToPos(value, "y", true);
  dashedLine(chart, [chart.bbox.left, y], [chart.bbox.left + chart.bbox.width, y], stroke);
}
