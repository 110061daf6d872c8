// The page's four drawings.

const COLOURS = {
  grid: "#263242", text: "#8fa1b5", trace: "#5cc8ff", bad: "#ff7b72",
  peak: "#4a6078", floor: "#d2a8ff", band: "#5cc8ff14", badBand: "#ff7b7222",
};
const MARGIN = { left: 40, top: 16, bottom: 18 };
const WATERFALL_ROWS = 60;
const HOLD_DECAY_DB = 0.2;
const MEAN_WEIGHT = 0.15;

/** Clears a canvas, and has it draw in CSS pixels. */
function open(canvas) {
  const [width, height, scale] = [canvas.clientWidth, canvas.clientHeight, devicePixelRatio];
  Object.assign(canvas, { width: width * scale, height: height * scale });
  const pen = canvas.getContext("2d");
  pen.scale(scale, scale);
  pen.font = "11px system-ui, sans-serif";
  return { pen, width, height };
}

function write(pen, text, x, y, align = "center", colour = COLOURS.text) {
  Object.assign(pen, { fillStyle: colour, textAlign: align }).fillText(text, x, y);
}

function line(pen, colour, points) {
  pen.strokeStyle = colour;
  pen.beginPath();
  for (const [x, y] of points) pen.lineTo(x, y);
  pen.stroke();
}

function ticks(low, high, most) {
  const decade = 10 ** Math.floor(Math.log10((high - low) / most));
  const step = [1, 2, 5, 10].map((n) => n * decade).find((size) => (high - low) / size <= most);
  const first = Math.ceil(low / step);
  return Array.from({ length: Math.floor(high / step) - first + 1 }, (_, i) => +((first + i) * step).toPrecision(9));
}

/** Draws a grid, and returns the maps from values to pixels. */
function axes({ pen, width, height }, [left, right], [low, high]) {
  const bottom = height - MARGIN.bottom;
  const x = (value) => MARGIN.left + ((value - left) / (right - left)) * (width - MARGIN.left);
  const y = (value) => bottom - (Math.max(value - low, 0) / (high - low)) * (bottom - MARGIN.top);
  for (const value of ticks(left, right, Math.max(width / 50, 2))) {
    line(pen, COLOURS.grid, [[x(value), y(low)], [x(value), y(high)]]);
    if (x(value) < width - 10) write(pen, value, x(value), height - 5);
  }
  for (const value of ticks(low, high, 6)) {
    line(pen, COLOURS.grid, [[x(left), y(value)], [x(right), y(value)]]);
    write(pen, value, MARGIN.left - 5, y(value) + 4, "right");
  }
  return { x, y };
}

/** Returns a function that writes a label, unless it would touch one written before. */
function labeller(pen, y, colour) {
  const taken = [];
  return (text, x) => {
    const reach = pen.measureText(text).width / 2 + 1.5;
    if (taken.some(([left, right]) => left < x + reach && x - reach < right)) return;
    taken.push([x - reach, x + reach]);
    write(pen, text, x, y, "center", colour);
  };
}

export class SpectrumPlot {
  constructor(canvas, waterfall) {
    Object.assign(this, { canvas, waterfall, traces: null });
    waterfall.height = WATERFALL_ROWS;
  }

  /** One look catches a few bursts. The floor between them is where a carrier under the traffic shows. */
  follow(power) {
    const { peak, mean, floor } = this.traces ?? { peak: power, mean: power, floor: power };
    const blend = (old, db) => 10 * Math.log10((1 - MEAN_WEIGHT) * 10 ** (old / 10) + MEAN_WEIGHT * 10 ** (db / 10));
    this.traces = {
      peak: power.map((db, bin) => Math.max(db, peak[bin] - HOLD_DECAY_DB)),
      floor: power.map((db, bin) => Math.min(db, floor[bin] + HOLD_DECAY_DB)),
      mean: power.map((db, bin) => blend(mean[bin], db)),
    };
  }

  /** `moved` tells that the feed has gone on since the last call. */
  draw(spectrum, channels, moved) {
    const sheet = open(this.canvas);
    if (!spectrum) return write(sheet.pen, "No samples yet", sheet.width / 2, sheet.height / 2);
    const power = spectrum.power_dbfs;
    if (moved || !this.traces) this.follow(power);
    const high = 10 * Math.ceil(Math.max(...this.traces.peak) / 10 + 0.8);
    const low = Math.max(high - 100, 10 * Math.floor(Math.min(...this.traces.floor) / 10));
    const mhz = (bin) => (spectrum.first_bin_hz + bin * spectrum.bin_width_hz) / 1e6;
    const [{ pen }, { x, y }] = [sheet, axes(sheet, [mhz(-0.5), mhz(power.length - 0.5)], [low, high])];
    const nameChannel = labeller(pen, 11, COLOURS.trace);
    for (const [centre, sharing] of Map.groupBy(channels, (channel) => channel.frequency_hz / 1e6)) {
      const half = Math.max(...sharing.map((channel) => channel.symbol_rate_hz)) / 2e6;
      pen.fillStyle = sharing.some((channel) => channel.ingress.length) ? COLOURS.badBand : COLOURS.band;
      pen.fillRect(x(centre - half), 0, x(centre + half) - x(centre - half), y(low));
      nameChannel(sharing.map((channel) => channel.id).join(", "), x(centre));
    }
    for (const [name, trace] of Object.entries(this.traces)) {
      line(pen, COLOURS[name] ?? COLOURS.trace, trace.map((db, bin) => [x(mhz(bin)), y(db)]));
    }
    const nameCarrier = labeller(pen, MARGIN.top + 10, COLOURS.bad);
    for (const carrier of channels.flatMap((channel) => channel.ingress).sort((a, b) => b.power_dbfs - a.power_dbfs)) {
      const at = carrier.frequency_hz / 1e6;
      nameCarrier(`${at.toFixed(2)} MHz`, x(at));
      write(pen, "▼", x(at), MARGIN.top + 21, "center", COLOURS.bad);
    }
    if (moved) this.addRow(power.map((db) => Math.max(db - low, 0) / (high - low)));
  }

  addRow(levels) {
    if (this.waterfall.width !== levels.length) this.waterfall.width = levels.length;
    const pen = this.waterfall.getContext("2d");
    pen.drawImage(this.waterfall, 0, 1);
    levels.forEach((level, bin) => {
      pen.fillStyle = `hsl(${250 - 220 * level ** 2} 75% ${6 + 60 * level}%)`;
      pen.fillRect(bin, 0, 1, 1);
    });
  }
}

export function drawConstellation(canvas, symbols) {
  const { pen, width, height } = open(canvas);
  if (!symbols.length) return write(pen, "Waiting for a burst", width / 2, height / 2);
  line(pen, COLOURS.grid, [[0, height / 2], [width, height / 2]]);
  line(pen, COLOURS.grid, [[width / 2, 0], [width / 2, height]]);
  const scale = Math.min(width, height) / 3;
  pen.fillStyle = COLOURS.trace;
  for (const [i, q] of symbols) pen.fillRect(width / 2 + i * scale - 0.75, height / 2 - q * scale - 0.75, 1.5, 1.5);
}

/** The gain in dB of symbol-spaced taps, at a frequency given as a share of the symbol rate. */
function gain(taps, frequency) {
  let [real, imaginary] = [0, 0];
  taps.forEach(([i, q], delay) => {
    const [cos, sin] = [Math.cos, Math.sin].map((part) => part(-2 * Math.PI * frequency * delay));
    real += i * cos - q * sin;
    imaginary += i * sin + q * cos;
  });
  return 10 * Math.log10(real ** 2 + imaginary ** 2 + 1e-6);
}

export function drawEqualizer(canvas, taps, channel) {
  const sheet = open(canvas);
  if (!taps || !channel) return write(sheet.pen, "Waiting for a ranging burst", sheet.width / 2, sheet.height / 2);
  const mhz = (share) => (channel.frequency_hz + share * channel.symbol_rate_hz) / 1e6;
  const response = Array.from({ length: 129 }, (_, i) => i / 128 - 0.5).map((share) => [mhz(share), gain(taps, share)]);
  const reach = Math.ceil(Math.max(1.5, ...response.map(([, db]) => Math.abs(db))));
  const { x, y } = axes(sheet, [mhz(-0.5), mhz(0.5)], [-reach, reach]);
  write(sheet.pen, "Equalizer: dB against MHz", MARGIN.left, 10, "left");
  sheet.pen.lineWidth = 2;
  line(sheet.pen, COLOURS.trace, response.map(([frequency, db]) => [x(frequency), y(db)]));
}
