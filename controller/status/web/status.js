// The status page. The server puts the constant SITE in front of this script.

const POLL_MS = 1000;
const CHART_EVERY_MS = 2500;
const STALE_AFTER_MS = 6000;

const byId = (id) => document.getElementById(id);
const clock = clockIn(SITE.timezone);
const timeline = new Timeline(byId("chart"), SITE, "Commitment");
const seconds = (time) => Date.parse(time) / 1000;
const dated = (time) => clock.dated(seconds(time));
const power = (value_mw) => number(value_mw, SITE.power_digits, "MW");
const energy = (value_mwh) => number(value_mwh, SITE.power_digits, "MWh");

let latest = null; // the last status received
let heard_ms = Date.now();
let silence = ""; // why the last request failed
let view = { day: null, count: innerWidth > 700 ? 2 : 1 }; // with no day, it follows today

async function fetched(path) {
  const response = await fetch(path, { signal: AbortSignal.timeout(20000) }).catch(() => null);
  if (!response) throw new Error("the controller cannot be reached");
  if (!response.ok) throw new Error((await response.json().catch(() => ({}))).error ?? `HTTP status ${response.status}`);
  return response.json();
}

/** Leaves alone what has not changed, so that a selection or a screen reader is not disturbed. */
function fill(id, ...children) {
  const fresh = element("div");
  fresh.append(...children);
  if (fresh.innerHTML !== byId(id).innerHTML) byId(id).replaceChildren(...fresh.childNodes);
}

function holding(tag, className, ...children) {
  const parent = element(tag, className);
  parent.append(...children);
  return parent;
}

function duration(span_s) {
  const minutes = Math.floor(span_s / 60);
  if (minutes < 1) return `${Math.max(Math.floor(span_s), 0)} s`;
  if (minutes >= 48 * 60) return `${Math.floor(minutes / 1440)} days`;
  return minutes < 60 ? `${minutes} min` : `${Math.floor(minutes / 60)} h ${minutes % 60} min`;
}

function assumed(totals) {
  return totals?.assumed_s ? `assumed for ${duration(totals.assumed_s)} with no reading` : "";
}

function showVerdict() {
  const quiet_ms = Date.now() - heard_ms;
  const stale = quiet_ms > STALE_AFTER_MS && (!document.hidden || silence !== ""); // a hidden tab polls rarely
  if (!stale && !latest) return;
  const kept = latest ? ` What is shown below is from ${clock.full(seconds(latest.time))}.` : "";
  const { level, headline, reason } = stale
    ? { level: "bad", headline: `Stale: no data for ${duration(quiet_ms / 1000)}`, reason: `Cause: ${silence || "no answer yet"}.${kept}` }
    : latest.verdict;
  document.body.classList.toggle("stale", stale);
  document.title = `${level === "bad" ? "⚠ " : ""}${SITE.name}: ${headline}`;
  byId("verdict").className = `card notice ${level}`;
  fill("headline", headline);
  fill("reason", reason);
}

function showTiles(status) {
  const tile = (label, value, hint) => holding("div", "card", element("small", "", label), element("b", "", value), holding("small", "", hint));
  const { today, next_gate: gate, battery_mw, soc_pct, committed_mw, export_limits: [limit], period_error_mwh } = status;
  const flow = battery_mw == null ? "no reading" : Math.abs(battery_mw) < SITE.rated_mw / 1000 ? "at rest" : battery_mw > 0 ? "discharging" : "charging";
  const gauge = soc_pct == null ? "no reading" : Object.assign(element("progress"), { max: 100, value: soc_pct, ariaLabel: "State of charge" });
  const unpriced = assumed(today) || (today?.unpriced_periods ? `periods with no price: ${today.unpriced_periods}` : "after imbalance and wear");
  fill(
    "tiles",
    tile("Grid", power(status.grid_mw), committed_mw == null ? "nothing sold" : `${power(committed_mw)} sold`),
    !SITE.generation ? "" : tile(SITE.generation, power(status.pv_mw), limit ? `export limited to ${power(limit.mw)} by ${limit.source}` : `of ${SITE.rated_mw} MW`),
    tile("Battery", power(battery_mw), SITE.soc_limits_pct ? flow : "none"),
    tile("State of charge", number(soc_pct, 1, "%"), SITE.soc_limits_pct ? gauge : "no battery"),
    tile("Next gate", gate ? clock.time(seconds(gate.closes)) : "–", gate ? `${gate.name}, in ${duration(seconds(gate.closes) - seconds(status.time))}` : ""),
    tile("This period", energy(committed_mw == null ? null : period_error_mwh), "delivered less sold"),
    tile("Imbalance today", energy(today?.imbalance_mwh), today ? `${energy(today.delivered_mwh)} delivered ${today.assumed_s ? "(partly assumed)" : ""}` : "not known"),
    tile("Income today", number(today?.net_eur, 0, "EUR"), today?.net_eur == null ? "no prices" : unpriced),
  );
}

/** A card with a title over a list. It is hidden while the list is empty. */
function showList(id, title, items) {
  byId(id).hidden = !items.length;
  fill(id, element("strong", "", title), holding("ul", "", ...items.map(([text, note]) => holding("li", "", text, element("small", "", ` ${note}`)))));
}

function showAlarms({ alarms, time, tuning_note }) {
  Object.assign(byId("tuning"), { hidden: !tuning_note, textContent: tuning_note ?? "" });
  const critical = (alarm) => alarm.severity === "critical";
  const age = (alarm) => `${alarm.key}, for ${duration(seconds(time) - seconds(alarm.since))}`;
  const open = alarms.filter((alarm) => !alarm.shelved_until).sort((a, b) => critical(b) - critical(a));
  const shelved = alarms.filter((alarm) => alarm.shelved_until);
  const [title, level] = [open.length === 1 ? "1 alarm" : `${open.length} alarms`, open.some(critical) ? "bad" : "warning"];
  byId("alarms").className = `card notice ${level}`;
  Object.assign(byId("alarm-count"), { hidden: !open.length, className: level });
  fill("alarm-count", title);
  showList("alarms", title, open.map((alarm) => [critical(alarm) ? element("b", "", alarm.message) : alarm.message, age(alarm)]));
  showList("shelved", "Shelved alarms", shelved.map((alarm) => [alarm.message, `${age(alarm)}, shelved until ${dated(alarm.shelved_until)}`]));
}

function showWork({ outages, capacity_test: test, time }) {
  const items = outages.map(({ id, device, from, until, available_pct, by, reason }) => {
    const when = seconds(from) > seconds(time) ? `from ${dated(from)}` : "now,";
    return [`${device} is ${available_pct ? `down to ${available_pct} %` : "out"} ${when} until ${dated(until)}`, [id, by, reason].filter(Boolean).join(" · ")];
  });
  if (test) {
    const measured = test.discharged_mwh == null ? "" : `: ${energy(test.discharged_mwh)} over ${number(test.soc_span_pct, 1, "%")} of SOC`;
    const efficiency = test.efficiency_pct == null ? "" : `, round trip ${number(test.efficiency_pct, 1, "%")}`;
    items.push([`Capacity test of ${test.device ?? "the battery"}, ${test.state}${measured}${efficiency}`, dated(test.time)]);
  }
  showList("work", "Outages and tests", items);
}

function row(tag, [name, state, ...numbers], level = "") {
  return holding("tr", "", element(tag, "", name), element(tag, level, state), ...numbers.map((each) => element(tag, "number", each)));
}

function showLimits({ export_limits: limits }) {
  const rows = limits.map(({ source, mw, until }) =>
    row("td", [source, mw > limits[0].mw ? "above the lowest" : "holds", power(mw), until ? dated(until) : "further notice"]));
  byId("limits-card").hidden = !rows.length;
  fill("limits", row("th", ["Source", "State", "Limit", "Until"]), ...rows);
}

function showReserves({ reserves, time }) {
  byId("reserves-card").hidden = !reserves;
  if (!reserves) return;
  const { frequency_hz, activated_fcr_mw, activated_afrr_mw, afrr_setpoint_mw, blocks } = reserves;
  fill("activation", `FCR gives ${power(activated_fcr_mw)} at ${number(frequency_hz, 2, "Hz")} · aFRR gives ${power(activated_afrr_mw)} of a setpoint of ${power(afrr_setpoint_mw)}`);
  const rows = [...new Set(blocks.map(({ start }) => start))].map((start) => {
    const own = blocks.filter((block) => block.start === start);
    const state = own.some(({ pending }) => pending) ? "awaits an award" : seconds(start) <= seconds(time) ? "running" : "awarded";
    const held = ["fcr", "afrr_up", "afrr_down"].map((name) => power(own.find(({ product }) => product === name)?.mw ?? 0));
    return row("td", [`${dated(start)} to ${clock.time(seconds(own[0].until))}`, state, ...held]);
  });
  fill("reserves", ...(rows.length ? [row("th", ["Block", "State", "FCR", "aFRR up", "aFRR down"]), ...rows] : [row("td", ["Nothing is sold", ""])]));
}

function showTrades(days) {
  const euros = (eur) => number(eur, 0, "EUR");
  const rows = days.filter(({ trades }) => trades.length).flatMap(({ start_s, trades, other_eur, totals }) => [
    row("th", [clockIn(SITE.market_timezone).day(start_s), "Sold, MWh", "Bought, MWh", "Mean price", "Money"]),
    ...trades.map(({ gate, sold_mwh, bought_mwh, unanswered_mwh, price_eur_mwh, income_eur }) => {
      const name = unanswered_mwh ? `${gate} (no result for ${energy(unanswered_mwh)})` : gate;
      return row("td", [name, number(sold_mwh, 1), number(bought_mwh, 1), number(price_eur_mwh, 2, "EUR/MWh"), euros(income_eur)]);
    }),
    ...Object.entries(other_eur).map(([label, eur]) => row("td", [label, "", "", "", euros(eur)])),
    row("td", [totals.assumed_s ? "Income so far, partly assumed" : "Income so far", "", "", "", euros(totals.net_eur)], "total"),
  ]);
  byId("trades-card").hidden = !rows.length;
  fill("trades", ...rows);
}

function showGroups(days) {
  const span = (start_s, end_s) => `${clock.time(start_s)}–${clock.time(end_s)}`;
  const rows = days.filter(({ groups }) => groups.length).flatMap(({ start_s, groups }) => [
    row("th", [clockIn(SITE.market_timezone).day(start_s), "Offered", "Won", "Over the plan"]),
    ...groups.map(({ start_s, end_s, offered_mwh, blocks, result, won_start_s, won_end_s, gain_eur }) => {
      const offered = `${offered_mwh > 0 ? "sell" : "buy"} ${energy(Math.abs(offered_mwh))}, ${blocks} timings`;
      const won = won_start_s ? `${result}, ${span(won_start_s, won_end_s)}` : result;
      return row("td", [span(start_s, end_s), offered, won, number(gain_eur, 0, "EUR")]);
    }),
  ]);
  byId("groups-card").hidden = !rows.length;
  fill("groups", ...rows);
}

function showDevices({ devices }) {
  const rows = [...devices].sort((a, b) => a.online - b.online).map(({ name, online, detail, power_mw, soc_pct }) => {
    const state = online ? detail || "online" : `offline${detail && `: ${detail}`}`;
    return row("td", [name, state, power(power_mw), soc_pct == null ? "" : number(soc_pct, 1, "%")], online ? (detail ? "neutral" : "good") : "bad");
  });
  fill("devices", row("th", ["Name", "State", "Power", "SOC"]), ...rows);
}

function showFooter({ alarms, planned_at, mqtt_connected, equivalent_cycles, life_used_pct }) {
  const parts = [
    alarms.length ? "" : "No alarms",
    planned_at ? `Planned ${clock.full(seconds(planned_at))}` : "No plan yet",
    mqtt_connected == null ? "" : `MQTT ${mqtt_connected ? "connected" : "not connected"}`,
    equivalent_cycles ? `Battery: ${number(equivalent_cycles, 1)} full cycles, ${number(life_used_pct, 2, "%")} of its life` : "",
    `Times are in ${SITE.timezone}`,
  ];
  fill("footer", parts.filter(Boolean).join(" · "));
}

function dayAfter(day, count) {
  return new Date(Date.parse(day) + count * 86400e3).toISOString().slice(0, 10);
}

function firstDay() {
  return view.day ?? new Date(latest.time).toLocaleDateString("sv-SE", { timeZone: SITE.market_timezone });
}

function aboutDay({ steps, totals, start_s }) {
  const day = clockIn(SITE.market_timezone).day(start_s);
  if (!steps.start_s.length) return `${day}: no delivery is recorded.`;
  const energies = { sold: "committed", delivered: "delivered", imbalance: "imbalance", ...(SITE.generation && { curtailed: "curtailed" }) };
  const parts = Object.entries(energies).map(([label, name]) => `${label} ${energy(totals[`${name}_mwh`])}`);
  return `${day}: ${[...parts, ...(totals.net_eur == null ? [] : [`income ${number(totals.net_eur, 0, "EUR")}`]), assumed(totals)].filter(Boolean).join(" · ")}`;
}

async function refreshChart() {
  if (!latest) return;
  const [asked, first] = [view, firstDay()];
  if (document.activeElement !== byId("day")) byId("day").value = first;
  byId("today").ariaPressed = !view.day && view.count === 1;
  byId("both").ariaPressed = !view.day && view.count === 2;
  const requests = Array.from({ length: view.count }, (_, later) => fetched(`api/day/${dayAfter(first, later)}`));
  const days = await Promise.all(requests).catch((error) => error);
  if (view !== asked) return;
  if (days instanceof Error) return fill("about", `The chart is out of date: ${days.message}.`);
  const joined = (track) => Object.fromEntries(Object.keys(days[0][track]).map((name) => [name, days.flatMap((day) => day[track][name])]));
  const data = { gates: days.flatMap((day) => day.gates), steps: joined("steps"), periods: joined("periods"), forecast: joined("forecast") };
  SITE.soc_limits_pct = days[0].soc_limits_pct; // a reload may have changed them
  timeline.show(data, days[0].start_s, days.at(-1).end_s, seconds(latest.time));
  fill("about", aboutDay(days[0]));
  showTrades(days);
  showGroups(days);
  document.body.dataset.drawn = days.map(({ day }) => day).join(" ");
}

async function refreshStatus() {
  const status = await fetched("api/status").catch((error) => error);
  if (status instanceof Error) return (silence = status.message);
  const first = !latest;
  [latest, heard_ms, silence] = [status, Date.now(), ""];
  fill("time", clock.full(seconds(status.time)));
  [showVerdict, showTiles, showAlarms, showWork, showLimits, showReserves, showDevices, showFooter].forEach((show) => show(status));
  if (first) repeat(refreshChart, CHART_EVERY_MS);
}

async function repeat(work, pause_ms) {
  try {
    await work();
  } finally {
    setTimeout(repeat, pause_ms, work, pause_ms);
  }
}

function look(day, count = 1) {
  view = { day, count };
  refreshChart();
}

byId("earlier").onclick = () => latest && look(dayAfter(firstDay(), -1));
byId("later").onclick = () => latest && look(dayAfter(firstDay(), 1));
byId("day").onchange = ({ target }) => /^[12]\d{3}-/.test(target.value) && look(target.value);
byId("today").onclick = () => look(null);
byId("both").onclick = () => look(null, 2);
fill("name", SITE.name);
repeat(refreshStatus, POLL_MS);
setInterval(showVerdict, POLL_MS);
