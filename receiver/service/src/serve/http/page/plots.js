// The page's four drawings: the spectrum, its waterfall, a constellation and an equalizer's frequency response.

const COLOURS = {
  grid: "#263242", text: "#8fa1b5", trace: "#5cc8ff", bad: "#ff7b72",
  peak: "#4a6078", floor: "#d2a8ff", channel: "#5cc8ff14", channelWithIngress: "#ff7b7222",
};
const MARGIN_PX = { left: 40, top: 16, bottom: 18 };
const WATERFALL_ROWS = 60;
/** With each new spectrum, the peak and floor traces move this far back towards it. */
const HOLD_DECAY_DB = 0.2;
/** The weight of a new spectrum in the exponential mean of power. */
const MEAN_WEIGHT = 0.15;
/** The spectrum's axis leaves at least this much room for labels above the highest peak. */
const HEADROOM_DB = 8;
const MAX_SPAN_DB = 100;
const POINT_SIZE_PX = 1.5;
const RESPONSE_STEPS = 128;
/** The equalizer's axis reaches at least this far on either side of 0 dB. */
const MIN_RESPONSE_RANGE_DB = 1.5;

/** Clears a canvas. Returns its context, which is set to draw in CSS pixels, and its size in those. */
function beginDrawing(canvas) {
  const { clientWidth: width, clientHeight: height } = canvas;
  canvas.width = width * devicePixelRatio;
  canvas.height = height * devicePixelRatio;
  const context = canvas.getContext("2d");
  context.scale(devicePixelRatio, devicePixelRatio);
  context.font = "11px system-ui, sans-serif";
  return { context, width, height };
}

function drawText(context, text, x, y, align = "center", colour = COLOURS.text) {
  context.fillStyle = colour;
  context.textAlign = align;
  context.fillText(text, x, y);
}

function drawPlaceholder({ context, width, height }, text) {
  drawText(context, text, width / 2, height / 2);
}

function drawLine(context, colour, points) {
  context.strokeStyle = colour;
  context.beginPath();
  for (const [x, y] of points) context.lineTo(x, y);
  context.stroke();
}

/** Round values from `low` to `high`, in at most `maxSteps` steps of 1, 2 or 5 times a power of ten. */
function gridValues(low, high, maxSteps) {
  const decade = 10 ** Math.floor(Math.log10((high - low) / maxSteps));
  const step = [1, 2, 5, 10].map((factor) => factor * decade).find((size) => (high - low) / size <= maxSteps);
  const first = Math.ceil(low / step);
  const count = Math.floor(high / step) - first + 1;
  // Rounding to nine digits keeps 3 × 0.1 from being labelled 0.30000000000000004.
  return Array.from({ length: count }, (_, index) => Number(((first + index) * step).toPrecision(9)));
}

/** Draws a labelled grid, and returns the functions `x` and `y` from values to pixels. */
function drawAxes({ context, width, height }, [left, right], [low, high]) {
  const bottom = height - MARGIN_PX.bottom;
  const x = (value) => MARGIN_PX.left + ((value - left) / (right - left)) * (width - MARGIN_PX.left);
  const y = (value) => bottom - (Math.max(value - low, 0) / (high - low)) * (bottom - MARGIN_PX.top);
  for (const value of gridValues(left, right, Math.max(width / 50, 2))) {
    drawLine(context, COLOURS.grid, [[x(value), y(low)], [x(value), y(high)]]);
    if (x(value) < width - 10) drawText(context, value, x(value), height - 5);
  }
  for (const value of gridValues(low, high, 6)) {
    drawLine(context, COLOURS.grid, [[x(left), y(value)], [x(right), y(value)]]);
    drawText(context, value, MARGIN_PX.left - 5, y(value) + 4, "right");
  }
  return { x, y };
}

/** Returns a function that draws a label in the row at `y`, unless it would touch one that is already there. */
function labelRow(context, y, colour) {
  const occupied = [];
  return (text, x) => {
    const halfWidth = context.measureText(text).width / 2 + 1.5;
    if (occupied.some(([left, right]) => left < x + halfWidth && x - halfWidth < right)) return;
    occupied.push([x - halfWidth, x + halfWidth]);
    drawText(context, text, x, y, "center", colour);
  };
}

/** Shades each channel's band down to `bottom`, and labels it. Channels on one frequency have one label. */
function drawChannels(context, channels, x, bottom) {
  const drawLabel = labelRow(context, 11, COLOURS.trace);
  for (const [centreMhz, group] of Map.groupBy(channels, (channel) => channel.frequency_hz / 1e6)) {
    const halfWidthMhz = Math.max(...group.map((channel) => channel.symbol_rate_hz)) / 2e6;
    const left = x(centreMhz - halfWidthMhz);
    context.fillStyle = group.some((channel) => channel.ingress.length) ? COLOURS.channelWithIngress : COLOURS.channel;
    context.fillRect(left, 0, x(centreMhz + halfWidthMhz) - left, bottom);
    drawLabel(group.map((channel) => channel.id).join(", "), x(centreMhz));
  }
}

/** Marks every ingress carrier. The strongest are labelled first, as there may not be room for all. */
function drawIngress(context, channels, x) {
  const drawLabel = labelRow(context, MARGIN_PX.top + 10, COLOURS.bad);
  const carriers = channels.flatMap((channel) => channel.ingress).sort((a, b) => b.power_dbfs - a.power_dbfs);
  for (const carrier of carriers) {
    const frequencyMhz = carrier.frequency_hz / 1e6;
    drawLabel(`${frequencyMhz.toFixed(2)} MHz`, x(frequencyMhz));
    drawText(context, "▼", x(frequencyMhz), MARGIN_PX.top + 21, "center", COLOURS.bad);
  }
}

export class SpectrumPlot {
  constructor(canvas, waterfall) {
    this.canvas = canvas;
    this.waterfall = waterfall;
    this.traces = null;
    waterfall.height = WATERFALL_ROWS;
  }

  /**
   * Updates the peak hold, the mean and the floor (a minimum hold). One spectrum covers only a few bursts, so the floor
   * comes to show the gaps between bursts, and with them any carrier that lies under the traffic.
   */
  updateTraces(powerDbfs) {
    const { peak, mean, floor } = this.traces ?? { peak: powerDbfs, mean: powerDbfs, floor: powerDbfs };
    const toPower = (db) => 10 ** (db / 10);
    const average = (oldDb, db) => 10 * Math.log10((1 - MEAN_WEIGHT) * toPower(oldDb) + MEAN_WEIGHT * toPower(db));
    this.traces = {
      peak: powerDbfs.map((db, bin) => Math.max(db, peak[bin] - HOLD_DECAY_DB)),
      floor: powerDbfs.map((db, bin) => Math.min(db, floor[bin] + HOLD_DECAY_DB)),
      mean: powerDbfs.map((db, bin) => average(mean[bin], db)),
    };
  }

  /** Unless `hasFeedAdvanced` since the last call, the traces and the waterfall stay as they are. */
  draw(spectrum, channels, hasFeedAdvanced) {
    const drawing = beginDrawing(this.canvas);
    if (!spectrum) return drawPlaceholder(drawing, "No samples yet");
    const powerDbfs = spectrum.power_dbfs;
    if (hasFeedAdvanced || !this.traces) this.updateTraces(powerDbfs);
    const { peak, floor, mean } = this.traces;

    // The axis ends at multiples of 10 dB.
    const highDb = 10 * Math.ceil(Math.max(...peak) / 10 + HEADROOM_DB / 10);
    const lowDb = Math.max(highDb - MAX_SPAN_DB, 10 * Math.floor(Math.min(...floor) / 10));
    const binToMhz = (bin) => (spectrum.first_bin_hz + bin * spectrum.bin_width_hz) / 1e6;
    const { x, y } = drawAxes(drawing, [binToMhz(-0.5), binToMhz(powerDbfs.length - 0.5)], [lowDb, highDb]);

    drawChannels(drawing.context, channels, x, y(lowDb));
    for (const [trace, colour] of [[peak, COLOURS.peak], [floor, COLOURS.floor], [mean, COLOURS.trace]]) {
      drawLine(drawing.context, colour, trace.map((db, bin) => [x(binToMhz(bin)), y(db)]));
    }
    drawIngress(drawing.context, channels, x);
    if (hasFeedAdvanced) this.addWaterfallRow(powerDbfs.map((db) => Math.max(db - lowDb, 0) / (highDb - lowDb)));
  }

  /** Scrolls the waterfall down, and draws a row at its top. Levels run from 0, dark blue, to 1, bright orange. */
  addWaterfallRow(levels) {
    if (this.waterfall.width !== levels.length) this.waterfall.width = levels.length;
    const context = this.waterfall.getContext("2d");
    context.drawImage(this.waterfall, 0, 1);
    for (const [bin, level] of levels.entries()) {
      context.fillStyle = `hsl(${250 - 220 * level ** 2} 75% ${6 + 60 * level}%)`;
      context.fillRect(bin, 0, 1, 1);
    }
  }
}

/** Each symbol is [I, Q]. The canvas spans −1.5 to 1.5. */
export function drawConstellation(canvas, symbols) {
  const drawing = beginDrawing(canvas);
  if (!symbols.length) return drawPlaceholder(drawing, "Waiting for a burst");
  const { context, width, height } = drawing;
  drawLine(context, COLOURS.grid, [[0, height / 2], [width, height / 2]]);
  drawLine(context, COLOURS.grid, [[width / 2, 0], [width / 2, height]]);
  const scale = Math.min(width, height) / 3;
  context.fillStyle = COLOURS.trace;
  for (const [i, q] of symbols) {
    const left = width / 2 + i * scale - POINT_SIZE_PX / 2;
    const top = height / 2 - q * scale - POINT_SIZE_PX / 2;
    context.fillRect(left, top, POINT_SIZE_PX, POINT_SIZE_PX);
  }
}

/** 10 log10 |H(f)|², with H(f) = Σ taps[k] exp(−j2πfk). The taps are symbol-spaced, and f is in cycles a symbol. */
function gainDb(taps, frequency) {
  let real = 0;
  let imaginary = 0;
  for (const [delay, [i, q]] of taps.entries()) {
    const angle = -2 * Math.PI * frequency * delay;
    real += i * Math.cos(angle) - q * Math.sin(angle);
    imaginary += i * Math.sin(angle) + q * Math.cos(angle);
  }
  // The constant keeps a null at −60 dB.
  return 10 * Math.log10(real ** 2 + imaginary ** 2 + 1e-6);
}

export function drawEqualizer(canvas, taps, channel) {
  const drawing = beginDrawing(canvas);
  if (!taps || !channel) return drawPlaceholder(drawing, "Waiting for a ranging burst");
  const toMhz = (frequency) => (channel.frequency_hz + frequency * channel.symbol_rate_hz) / 1e6;
  const frequencies = Array.from({ length: RESPONSE_STEPS + 1 }, (_, step) => step / RESPONSE_STEPS - 0.5);
  const response = frequencies.map((frequency) => ({ mhz: toMhz(frequency), db: gainDb(taps, frequency) }));
  const rangeDb = Math.ceil(Math.max(MIN_RESPONSE_RANGE_DB, ...response.map(({ db }) => Math.abs(db))));
  const { x, y } = drawAxes(drawing, [toMhz(-0.5), toMhz(0.5)], [-rangeDb, rangeDb]);
  drawText(drawing.context, "Equalizer: dB against MHz", MARGIN_PX.left, 10, "left");
  drawing.context.lineWidth = 2;
  drawLine(drawing.context, COLOURS.trace, response.map(({ mhz, db }) => [x(mhz), y(db)]));
}
