// Polls one port, and shows it. Whatever the receiver sends is set as text, never as markup.
//
// A "cell" is what one element shows: either its text, or [text, level]. The level is a CSS class: good, warn or bad.

import { SpectrumPlot, drawConstellation, drawEqualizer } from "./plots.js";

const POLL_INTERVAL_MS = 500;
const FETCH_TIMEOUT_MS = 10000;
/** A modem is marked if its MER is this far under its channel's. */
const LOW_MER_MARGIN_DB = 4;
/** The error rate that is bad, as in the alert rules. */
const BAD_ERROR_RATE = 0.01;
const WARN_ERROR_RATE = 0.0005;
const WARN_CORRECTED_FRACTION = 0.05;
const WARN_LOAD = 0.9;
const MISSING = "–";

const byId = (id) => document.getElementById(id);

const formatFixed = (value, digits = 1) => value?.toFixed(digits) ?? MISSING;
const formatCount = (value) => value?.toLocaleString("en") ?? MISSING;
const formatPercent = (fraction) => (fraction == null ? MISSING : `${formatFixed(100 * fraction)}%`);
function formatCarrier({ frequency_hz, power_dbfs, bandwidth_hz }) {
  const halfWidth = bandwidth_hz ? ` ± ${formatFixed(bandwidth_hz / 2e6, 2)}` : "";
  return `${formatFixed(frequency_hz / 1e6, 3)}${halfWidth} (${formatFixed(power_dbfs, 0)})`;
}

function errorLevel(errorRate) {
  if (errorRate >= BAD_ERROR_RATE) return "bad";
  return errorRate >= WARN_ERROR_RATE ? "warn" : "";
}

/** A count that should be zero, and is marked with `level` if it is not. */
const problemCountCell = (count, level) => [formatCount(count), count > 0 ? level : ""];
const percentCell = (fraction, warnAbove) => [formatPercent(fraction), fraction > warnAbove ? "warn" : ""];
const errorRateCell = (errorRate) => [formatPercent(errorRate), errorLevel(errorRate)];
const errorCountCell = (errors, successes) => [formatCount(errors), errorLevel(errors / (errors + successes))];

// Each column is a heading, and a function that gives a row's cell.
const MODEM_COLUMNS = {
  "SID": (modem) => modem.sid,
  "Channel": (modem) => modem.channel,
  "MER dB": (modem) => [formatFixed(modem.mer_db), hasLowMer(modem) ? "warn" : ""],
  "Timing ns": (modem) => formatFixed(modem.timing_error_ns, 0),
  "Power dBFS": (modem) => formatFixed(modem.power_dbfs),
  "Bursts": (modem) => formatCount(modem.bursts),
  "Failed": (modem) => errorRateCell(modem.failed),
  "Corrected": (modem) => percentCell(modem.corrected, WARN_CORRECTED_FRACTION),
  "Uncorr.": (modem) => errorRateCell(modem.uncorrectable),
};
const CHANNEL_COLUMNS = {
  "ID": (channel) => channel.id,
  "MHz": (channel) => formatFixed(channel.frequency_hz / 1e6, 3),
  "Msym/s": (channel) => formatFixed(channel.symbol_rate_hz / 1e6, 2),
  "MER dB": (channel) => formatFixed(channel.mer_db),
  "Noise dBFS": (channel) => formatFixed(channel.noise_floor_dbfs),
  "Frames": (channel) => formatCount(channel.frames),
  "Good": ({ bursts }) => formatCount(bursts.ok),
  "Failed": ({ bursts }) => errorCountCell(bursts.no_preamble + bursts.fec_failed + bursts.check_failed, bursts.ok),
  "Collided": ({ bursts }) => formatCount(bursts.collision),
  "Unheard": ({ bursts }) => problemCountCell(bursts.no_samples, "warn"),
  "Corrected": ({ codewords }) => formatCount(codewords.corrected),
  "Uncorr.": ({ codewords }) => errorCountCell(codewords.uncorrectable, codewords.clean + codewords.corrected),
  "Ingress MHz (dBFS)": ({ ingress }) => (ingress.length ? [ingress.map(formatCarrier).join(", "), "bad"] : MISSING),
};

/**
 * The port on show: its `index`, the `latest` data from it, its `spectrum` plot, and the `chosenModem`.
 * Until the user chooses a modem, the worst is shown.
 */
let view;

function choosePort(index) {
  const spectrum = new SpectrumPlot(byId("spectrum"), byId("waterfall"));
  view = { index, latest: null, chosenModem: null, spectrum };
}

function hasLowMer(modem) {
  const channel = view.latest.channels.find(({ id }) => id === modem.channel);
  return modem.mer_db != null && modem.mer_db < channel?.mer_db - LOW_MER_MARGIN_DB;
}

function setCell(element, cell) {
  const [text, level = ""] = Array.isArray(cell) ? cell : [cell];
  if (element.textContent !== String(text)) element.textContent = text;
  element.className = level;
  return element;
}

const createCell = (tag, cell) => setCell(document.createElement(tag), cell);

/** Returns the rows. They are kept from one call to the next, so that clicks and the focus are not lost. */
function fillTable(table, columns, items) {
  if (!table.tHead) {
    const headings = Object.keys(columns).map((name) => createCell("th", name));
    table.createTHead().insertRow().append(...headings);
  }
  const body = table.tBodies[0] ?? table.createTBody();
  while (body.rows.length > items.length) body.deleteRow(-1);
  return items.map((item, index) => {
    const row = body.rows[index] ?? body.insertRow();
    for (const [column, cellOf] of Object.values(columns).entries()) {
      setCell(row.cells[column] ?? row.insertCell(), cellOf(item));
    }
    return row;
  });
}

/** Fills the header. Its rates come from the change in the port's counters since the `previous` poll. */
function showFigures(now, previous) {
  const change = (counter) => (previous ? counter(now) - counter(previous) : NaN);
  // There is no rate on the first poll, or after a restart has reset the counters.
  const rate = (counter, per) => (change(per) > 0 && change(counter) >= 0 ? change(counter) / change(per) : null);
  const seconds = (port) => port.time_s;
  const latencyMs = rate((port) => 1e3 * port.latency?.sum_s, (port) => port.latency?.count);
  const framesPerS = rate((port) => port.channels.reduce((sum, channel) => sum + channel.frames, 0), seconds);
  const { backend } = now;
  const figures = {
    "State": [now.state, now.state === "running" ? "" : "warn"],
    "Backend": backend ? [`${backend.kind}, ${backend.device}`, backend.failover_cause ? "bad" : ""] : MISSING,
    "Load": percentCell(rate((port) => port.busy_s, seconds), WARN_LOAD),
    "Latency": latencyMs == null ? MISSING : `${formatFixed(latencyMs, 2)} ms`,
    "Frames/s": framesPerS == null ? MISSING : formatCount(Math.round(framesPerS)),
    "Feed gaps": problemCountCell(now.feed?.gaps, "warn"),
    "Shed batches": problemCountCell(now.feed?.shed_batches, "bad"),
    "Shed opportunities": problemCountCell(now.feed?.shed_opportunities, "bad"),
    "Late MAPs": problemCountCell(now.late_maps, "warn"),
  };
  byId("figures").replaceChildren(...Object.entries(figures).map(([name, value]) => {
    const figure = document.createElement("div");
    figure.append(createCell("dt", name), createCell("dd", value));
    return figure;
  }));
}

function worstModemAlert(worst) {
  if (!worst) return "No modem has been heard";
  const level = errorLevel(worst.failed) || (hasLowMer(worst) ? "warn" : "good");
  const failures = errorLevel(worst.failed) ? `${formatPercent(worst.failed)} of bursts fail` : "no failures";
  const mer = `MER ${formatFixed(worst.mer_db)} dB`;
  return [`Worst modem: SID ${worst.sid} on channel ${worst.channel}, ${failures}, ${mer}`, level];
}

function worstIngressAlert(channels) {
  if (!channels.length) return "No channel is set up";
  const carriers = channels.flatMap(({ id, ingress }) => ingress.map((carrier) => ({ channelId: id, ...carrier })));
  if (!carriers.length) return ["No ingress in any channel", "good"];
  const [strongest] = carriers.sort((a, b) => b.power_dbfs - a.power_dbfs);
  const place = `${formatFixed(strongest.frequency_hz / 1e6, 3)} MHz in channel ${strongest.channelId}`;
  const others = carriers.length > 1 ? ` (+${carriers.length - 1} more)` : "";
  return [`Ingress: ${place}, ${formatFixed(strongest.power_dbfs, 0)} dBFS${others}`, "bad"];
}

function showNotices(lines) {
  byId("notice").textContent = lines.join("\n");
  byId("notice").hidden = !lines.length;
}

function portNotices({ error, backend, state, feed }) {
  const lines = [];
  if (error) lines.push(`The port has failed: ${error}`);
  if (backend?.failover_cause) lines.push(`The GPU has failed, and the CPU has taken over: ${backend.failover_cause}`);
  if (state === "waiting") {
    lines.push(feed.live ? "Waiting for samples." : "The feed starts with its first subscriber.");
  }
  return lines;
}

function showPort(port) {
  const select = byId("port");
  if ([...select.options].map((option) => option.text).join() !== port.ports.join()) {
    select.replaceChildren(...port.ports.map((name) => new Option(name)));
  }
  select.selectedIndex = view.index;
  showNotices(portNotices(port));
  showFigures(port, view.latest);
  const hasFeedAdvanced = port.feed?.sample !== view.latest?.feed?.sample;
  view.spectrum.draw(port.spectrum, port.channels, hasFeedAdvanced);
  fillTable(byId("channels"), CHANNEL_COLUMNS, port.channels);
  view.latest = port;
  setCell(byId("worst-modem"), worstModemAlert(port.modems[0]));
  setCell(byId("worst-ingress"), worstIngressAlert(port.channels));
}

function showModems(port, selected) {
  const { modems, modem_count } = port;
  const isCut = modem_count > modems.length;
  const note = isCut ? `the worst ${modems.length} of ${modem_count}` : `${modem_count}, worst first`;
  byId("modem-note").textContent = note;
  for (const [index, row] of fillTable(byId("modems"), MODEM_COLUMNS, modems).entries()) {
    const modem = modems[index];
    row.tabIndex = 0;
    row.ariaCurrent = modem.sid === selected.sid && modem.channel === selected.channel;
    row.onclick = () => {
      view.chosenModem = modem;
      showModems(port, modem);
    };
    row.onkeydown = (event) => event.key === "Enter" && row.click();
  }
}

function describeEcho(ranging) {
  if (!ranging) return "";
  const { echo } = ranging;
  return echo ? `strongest echo ${formatFixed(echo.level_db)} dB, ${formatFixed(echo.distance_m, 0)} m` : "no echo";
}

function showModemDetail(modem, { symbols = [], ranging }, channels) {
  byId("selected").textContent = modem ? `SID ${modem.sid} on channel ${modem.channel}` : "No modem yet";
  byId("echo").textContent = describeEcho(ranging);
  drawConstellation(byId("constellation"), symbols);
  drawEqualizer(byId("equalizer"), ranging?.taps, channels.find((channel) => channel.id === modem?.channel));
}

async function fetchJson(path) {
  const token = sessionStorage.getItem("token");
  const headers = token ? { authorization: `Bearer ${token}` } : {};
  const response = await fetch(path, { headers, signal: AbortSignal.timeout(FETCH_TIMEOUT_MS) });
  if (!response.ok) throw Object.assign(new Error(`HTTP ${response.status}`), { status: response.status });
  return response.json();
}

/** Shows either the form that asks for a token, or the port. */
function showLogin(needsToken) {
  for (const element of [document.querySelector("main"), byId("port"), byId("figures")]) element.hidden = needsToken;
  byId("login").hidden = !needsToken;
}

async function refresh() {
  // The user may choose another port while a request is under way. Its answer is then dropped.
  const requestedView = view;
  const port = await fetchJson(`live/${requestedView.index}`);
  if (requestedView !== view) return;
  const selected = view.chosenModem ?? port.modems[0];
  showLogin(false);
  showPort(port);
  showModems(port, selected);
  const detail = selected ? await fetchJson(`live/${requestedView.index}/${selected.channel}/${selected.sid}`) : {};
  if (requestedView === view) showModemDetail(selected, detail, port.channels);
}

async function poll() {
  try {
    if (!document.hidden) await refresh();
  } catch (error) {
    if (error.status === 401 || error.status === 403) {
      showLogin(true);
      const hasToken = Boolean(sessionStorage.getItem("token"));
      showNotices([hasToken ? "That token has no right to read." : "This receiver needs a token."]);
    } else if (error.status === 404) {
      // The service has restarted with fewer ports.
      choosePort(0);
    } else {
      showNotices([`The receiver does not answer (${error.message}). Trying again.`]);
    }
  }
  setTimeout(poll, POLL_INTERVAL_MS);
}

byId("port").onchange = () => choosePort(byId("port").selectedIndex);
byId("login").onsubmit = (event) => {
  event.preventDefault();
  sessionStorage.setItem("token", byId("token").value.trim());
  byId("login").reset();
};
choosePort(0);
poll();
