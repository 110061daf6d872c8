// Polls one port, and shows it. Whatever the receiver sends is set as text, never as markup.

import { SpectrumPlot, drawConstellation, drawEqualizer } from "./plots.js";

const POLL_MS = 500;
const PATIENCE_MS = 10000;
/** A MER this far under its channel's is marked. */
const LAGGING_DB = 4;
const $ = (id) => document.getElementById(id);
const main = document.querySelector("main");

const fixed = (value, digits = 1) => value?.toFixed(digits) ?? "–";
const whole = (value) => value?.toLocaleString("en") ?? "–";
const flagged = (count, level) => [whole(count), count > 0 ? level : ""];
const percent = (share, limit, level) => [share == null ? "–" : `${fixed(100 * share)}%`, share > limit ? level : ""];
/** A share of errors is bad from 1% on, as in the alert rules. */
const severity = (share) => (share >= 0.01 ? "bad" : share >= 0.0005 ? "warn" : "");
const errorRate = (share) => [percent(share)[0], severity(share)];
const errorCount = (count, good) => [whole(count), severity(count / (count + good))];
const carriers = (ingress) => ingress.map((it) => `${fixed(it.frequency_hz / 1e6, 3)} (${fixed(it.power_dbfs, 0)})`);

// A column gives its text, or its text and a class.
const MODEM_COLUMNS = {
  "SID": (modem) => modem.sid,
  "Channel": (modem) => modem.channel,
  "MER dB": (modem) => [fixed(modem.mer_db), lagsBehind(modem) ? "warn" : ""],
  "Timing ns": (modem) => fixed(modem.timing_error_ns, 0),
  "Power dBFS": (modem) => fixed(modem.power_dbfs),
  "Bursts": (modem) => whole(modem.bursts),
  "Failed": (modem) => errorRate(modem.failed),
  "Corrected": (modem) => percent(modem.corrected, 0.05, "warn"),
  "Uncorr.": (modem) => errorRate(modem.uncorrectable),
};
const CHANNEL_COLUMNS = {
  "ID": (channel) => channel.id,
  "MHz": (channel) => fixed(channel.frequency_hz / 1e6, 3),
  "Msym/s": (channel) => fixed(channel.symbol_rate_hz / 1e6, 2),
  "MER dB": (channel) => fixed(channel.mer_db),
  "Noise dBFS": (channel) => fixed(channel.noise_floor_dbfs),
  "Frames": (channel) => whole(channel.frames),
  "Good": ({ bursts }) => whole(bursts.ok),
  "Failed": ({ bursts }) => errorCount(bursts.no_preamble + bursts.fec_failed + bursts.check_failed, bursts.ok),
  "Collided": ({ bursts }) => whole(bursts.collision),
  "Unheard": ({ bursts }) => flagged(bursts.no_samples, "warn"),
  "Corrected": ({ codewords }) => whole(codewords.corrected),
  "Uncorr.": ({ codewords }) => errorCount(codewords.uncorrectable, codewords.clean + codewords.corrected),
  "Ingress MHz (dBFS)": ({ ingress }) => (ingress.length ? [carriers(ingress).join(", "), "bad"] : "–"),
};

/** What is known of the port on show. Until a modem is `chosen`, the worst is shown. */
let view;

function choosePort(index) {
  view = { index, last: null, chosen: null, spectrum: new SpectrumPlot($("spectrum"), $("waterfall")) };
}

function lagsBehind(modem) {
  const channel = view.last.channels.find(({ id }) => id === modem.channel);
  return modem.mer_db != null && modem.mer_db < channel?.mer_db - LAGGING_DB;
}

function setText(element, content) {
  const [text, level = ""] = [content].flat();
  if (element.textContent !== String(text)) element.textContent = text;
  element.className = level;
  return element;
}

const make = (tag, content) => setText(document.createElement(tag), content);

/** Rows are kept from one call to the next, so that clicks and the focus are not lost. */
function fillTable(table, columns, items) {
  if (!table.tHead) table.createTHead().insertRow().append(...Object.keys(columns).map((name) => make("th", name)));
  const body = table.tBodies[0] ?? table.createTBody();
  while (body.rows.length > items.length) body.deleteRow(-1);
  return items.map((item, index) => {
    const row = body.rows[index] ?? body.insertRow();
    Object.values(columns).forEach((column, at) => setText(row.cells[at] ?? row.insertCell(), column(item)));
    return row;
  });
}

function showFigures(now, last) {
  const change = (read) => (last ? read(now) - read(last) : NaN);
  const ratio = (part, all) => (change(all) > 0 && change(part) >= 0 ? change(part) / change(all) : null);
  const seconds = (port) => port.time_s;
  const latency = ratio((port) => 1e3 * port.latency?.sum_s, (port) => port.latency?.count);
  const frames = ratio((port) => port.channels.reduce((sum, channel) => sum + channel.frames, 0), seconds);
  const figures = {
    "State": [now.state, now.state === "running" ? "" : "warn"],
    "Backend": now.backend ? [`${now.backend.kind}, ${now.backend.device}`, now.backend.failover_cause && "bad"] : "–",
    "Load": percent(ratio((port) => port.busy_s, seconds), 0.9, "warn"),
    "Latency": latency == null ? "–" : `${fixed(latency, 2)} ms`,
    "Frames/s": frames == null ? "–" : whole(Math.round(frames)),
    "Feed gaps": flagged(now.feed?.gaps, "warn"),
    "Shed batches": flagged(now.feed?.shed_batches, "bad"),
    "Shed opportunities": flagged(now.feed?.shed_opportunities, "bad"),
    "Late MAPs": flagged(now.late_maps, "warn"),
  };
  $("figures").replaceChildren(...Object.entries(figures).map(([name, value]) => {
    const figure = document.createElement("div");
    figure.append(make("dt", name), make("dd", value));
    return figure;
  }));
}

function modemVerdict(worst) {
  if (!worst) return "No modem has been heard";
  const level = severity(worst.failed) || (lagsBehind(worst) ? "warn" : "good");
  const failures = severity(worst.failed) ? `${errorRate(worst.failed)[0]} of bursts fail` : "no failures";
  return [`Worst modem: SID ${worst.sid} on channel ${worst.channel}, ${failures}, MER ${fixed(worst.mer_db)} dB`, level];
}

function ingressVerdict(channels) {
  const all = channels.flatMap(({ id, ingress }) => ingress.map((carrier) => ({ id, ...carrier })));
  if (!all.length) return channels.length ? ["No ingress in any channel", "good"] : "No channel is set up";
  const [{ id, frequency_hz, power_dbfs }] = all.sort((a, b) => b.power_dbfs - a.power_dbfs);
  const others = all.length > 1 ? ` (+${all.length - 1} more)` : "";
  return [`Ingress: ${fixed(frequency_hz / 1e6, 3)} MHz in channel ${id}, ${fixed(power_dbfs, 0)} dBFS${others}`, "bad"];
}

function notify(...lines) {
  $("notice").textContent = lines.filter(Boolean).join("\n");
  $("notice").hidden = !$("notice").textContent;
}

function showPort(port) {
  if ([...$("port").options].map((option) => option.text).join() !== port.ports.join()) {
    $("port").replaceChildren(...port.ports.map((name) => new Option(name)));
  }
  $("port").selectedIndex = view.index;
  notify(
    port.error && `The port has failed: ${port.error}`,
    port.backend?.failover_cause && `The GPU has failed, and the CPU has taken over: ${port.backend.failover_cause}`,
    port.state === "waiting" && (port.feed.live ? "Waiting for samples." : "The feed starts with its first subscriber."),
  );
  showFigures(port, view.last);
  view.spectrum.draw(port.spectrum, port.channels, port.feed?.sample !== view.last?.feed?.sample);
  fillTable($("channels"), CHANNEL_COLUMNS, port.channels);
  view.last = port;
  setText($("worst-modem"), modemVerdict(port.modems[0]));
  setText($("worst-ingress"), ingressVerdict(port.channels));
}

function showModems({ modems, modem_count }, selected) {
  const cut = modem_count > modems.length;
  $("modem-note").textContent = cut ? `the worst ${modems.length} of ${modem_count}` : `${modem_count}, worst first`;
  fillTable($("modems"), MODEM_COLUMNS, modems).forEach((row, index) => {
    const modem = modems[index];
    row.tabIndex = 0;
    row.ariaCurrent = modem.sid === selected.sid && modem.channel === selected.channel;
    row.onclick = () => showModems({ modems, modem_count }, (view.chosen = modem));
    row.onkeydown = (event) => event.key === "Enter" && row.click();
  });
}

function showModem(modem, { symbols = [], ranging }, channels) {
  $("selected").textContent = modem ? `SID ${modem.sid} on channel ${modem.channel}` : "No modem yet";
  const echo = ranging?.echo_db > -99 && `strongest echo ${fixed(ranging.echo_db)} dB, ${fixed(ranging.echo_m, 0)} m`;
  $("echo").textContent = echo || (ranging ? "no echo" : "");
  drawConstellation($("constellation"), symbols);
  drawEqualizer($("equalizer"), ranging?.taps, channels.find((channel) => channel.id === modem?.channel));
}

async function read(path) {
  const token = sessionStorage.getItem("token");
  const headers = token ? { authorization: `Bearer ${token}` } : {};
  const response = await fetch(path, { headers, signal: AbortSignal.timeout(PATIENCE_MS) });
  if (!response.ok) throw Object.assign(new Error(`HTTP ${response.status}`), { status: response.status });
  return response.json();
}

function setLocked(locked) {
  main.hidden = $("port").hidden = $("figures").hidden = locked;
  $("login").hidden = !locked;
}

async function refresh() {
  const asked = view;
  const port = await read(`live/${asked.index}`);
  if (asked !== view) return;
  const selected = view.chosen ?? port.modems[0];
  setLocked(false);
  showPort(port);
  showModems(port, selected);
  const detail = selected ? await read(`live/${asked.index}/${selected.channel}/${selected.sid}`) : {};
  if (asked === view) showModem(selected, detail, port.channels);
}

async function poll() {
  try {
    if (!document.hidden) await refresh();
  } catch (error) {
    if (error.status === 401 || error.status === 403) {
      setLocked(true);
      notify(sessionStorage.getItem("token") ? "That token has no right to read." : "This receiver needs a token.");
    } else if (error.status === 404) {
      choosePort(0);
    } else {
      notify(`The receiver does not answer (${error.message}). Trying again.`);
    }
  }
  setTimeout(poll, POLL_MS);
}

$("port").onchange = () => choosePort($("port").selectedIndex);
$("login").onsubmit = (event) => {
  event.preventDefault();
  sessionStorage.setItem("token", $("token").value.trim());
  $("login").reset();
};
choosePort(0);
poll();
