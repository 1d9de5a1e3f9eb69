// Three scrolling plots of one station's corrected samples.

const QUANTITIES = [["Rotation rate", "rad/s"], ["Acceleration", "m/s²"], ["Angle", "rad"]];
const AXES = ["east", "north", "up"];
const COLUMNS = QUANTITIES.length * AXES.length;
const PREFIXES = [[1, ""], [1e-3, "m"], [1e-6, "µ"], [1e-9, "n"]];
const MAX_SAMPLES = 250_000;
const FONT = "12px system-ui, sans-serif";

const colour = (name) => () => getComputedStyle(document.documentElement).getPropertyValue(`--${name}`);
export const clock = (time_s) => new Date(time_s * 1000).toISOString().slice(11, 19);

export class Plots {
  constructor(parent) {
    this.window_s = 1;
    this.clear();
    this.plots = QUANTITIES.map(([name, unit]) => this.#plot(parent, name, unit));
    const resize = () => {
      const size = { width: parent.clientWidth - 8, height: Math.max(120, (innerHeight - 440) / 3) };
      for (const plot of this.plots) plot.setSize(size);
    };
    new ResizeObserver(resize).observe(parent);
    addEventListener("resize", resize);
  }

  clear() {
    this.times_s = [];
    this.columns = Array.from({ length: COLUMNS }, () => []);
    this.flagged = [];
  }

  get newest_s() {
    return this.times_s.at(-1);
  }

  add({ start_s, rate_hz, flags, samples }) {
    // Time runs backwards after a restart or a clock step, and a plot cannot.
    if (start_s <= this.newest_s) this.#cutFrom(start_s);
    if (start_s - this.newest_s > 1.5 / rate_hz) this.#push(this.newest_s + 1 / rate_hz, () => null);

    const bytes = new DataView(Uint8Array.from(atob(samples), (char) => char.charCodeAt(0)).buffer);
    const rows = bytes.byteLength / (4 * COLUMNS);
    for (let row = 0; row < rows; row++) {
      this.#push(start_s + row / rate_hz, (column) => {
        const value = bytes.getFloat32(4 * (row * COLUMNS + column), true);
        return Number.isFinite(value) ? value : null;
      });
    }
    if (flags.length) {
      const last = this.flagged.at(-1), words = flags.join(", "), to_s = start_s + rows / rate_hz;
      if (last?.words === words && start_s - last.to_s < 1 / rate_hz) last.to_s = to_s;
      else this.flagged.push({ from_s: start_s, to_s, words });
    }
  }

  draw() {
    const from_s = this.newest_s - this.window_s;
    const old = Math.max(this.times_s.findIndex((time_s) => time_s >= from_s), this.times_s.length - MAX_SAMPLES);
    for (const values of [this.times_s, ...this.columns]) values.splice(0, old);
    this.flagged = this.flagged.filter((span) => span.to_s >= from_s);
    this.plots.forEach((plot, i) => plot.setData([this.times_s, ...this.columns.slice(3 * i, 3 * i + 3)]));
  }

  #push(time_s, valueOf) {
    this.times_s.push(time_s);
    this.columns.forEach((values, column) => values.push(valueOf(column)));
  }

  #cutFrom(from_s) {
    const kept = this.times_s.findIndex((time_s) => time_s >= from_s);
    for (const values of [this.times_s, ...this.columns]) values.length = kept;
    this.flagged = this.flagged.filter((span) => span.from_s < from_s);
  }

  #plot(parent, name, unit) {
    const section = parent.appendChild(document.createElement("section"));
    const heading = section.appendChild(document.createElement("h3"));
    const shownUnit = document.createElement("span");
    heading.append(name, shownUnit);

    let size = 1;
    const scaled = (value) => (value == null ? "" : String(Number((value / size).toPrecision(3))).replace("-", "−"));
    const range = (_, min, max) => {
      const peak = 1.1 * Math.max(Math.abs(min ?? 0), Math.abs(max ?? 0)) || 1;
      const [factor, prefix] = PREFIXES.find(([factor]) => peak >= factor) ?? PREFIXES.at(-1);
      size = factor;
      shownUnit.textContent = prefix + unit;
      return [-peak, peak];
    };
    const line = { stroke: colour("line"), width: 1 };
    const axis = { stroke: colour("muted"), font: FONT, grid: line, ticks: { show: false } };
    const options = {
      width: 600,
      height: 150,
      padding: [8, 24, 6, 0],
      cursor: { y: false, drag: { x: false, y: false }, sync: { key: "station" } },
      tzDate: (time_s) => uPlot.tzDate(new Date(time_s * 1000), "Etc/UTC"),
      scales: { x: { range: (_, min, max) => (max == null ? [null, null] : [max - this.window_s, max]) }, y: { range } },
      axes: [
        { ...axis, size: 22, space: 90, values: (_, times_s) => times_s.map(clock) },
        { ...axis, size: 52, space: 24, values: (_, values) => values.map(scaled) },
      ],
      series: [
        {},
        ...AXES.map((label) => ({
          label,
          stroke: colour(label),
          width: 1.3,
          points: { show: false },
          value: (_, value) => scaled(value),
        })),
      ],
      legend: { markers: { width: 0, fill: (_, series) => `var(--${AXES[series - 1]})` } },
      hooks: { drawAxes: [(plot) => this.#markFlags(plot)] },
    };
    return new uPlot(options, [[], [], [], []], section);
  }

  #markFlags(plot) {
    const { ctx, bbox } = plot, pixel = devicePixelRatio;
    const [band, text] = [colour("flag")(), colour("busy")()];
    let free = 0;
    ctx.save();
    ctx.font = FONT.replace("12", 11 * pixel);
    ctx.textAlign = "left";
    ctx.textBaseline = "top";
    for (const { from_s, to_s, words } of this.flagged) {
      const left = Math.max(plot.valToPos(from_s, "x", true), bbox.left);
      ctx.fillStyle = band;
      ctx.fillRect(left, bbox.top, Math.max(plot.valToPos(to_s, "x", true) - left, 3 * pixel), bbox.height);
      if (left < free) continue;
      ctx.fillStyle = text;
      ctx.fillText(words, left + 4 * pixel, bbox.top + 2 * pixel);
      free = left + ctx.measureText(words).width + 8 * pixel;
    }
    ctx.restore();
  }
}
