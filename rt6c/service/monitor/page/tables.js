// The tables of one station's events and input channels.

import { byId, dayAndClock, duration, element, prefixFor, rounded, setChildren } from "./text.js";

const COUNTS = ["records", "gaps", "filled_samples", "clipped_samples", "dropped_samples"];
const PERIODS = ["0.3", "1.0", "3.0"];
const COMPASS = ["N", "NE", "E", "SE", "S", "SW", "W", "NW"];

// Each cell carries its heading, which a narrow screen shows beside it.
function showRows(body, rows) {
  const headings = [...body.parentNode.tHead.rows[0].cells].map((cell) => cell.textContent);
  const asRow = (cells) => {
    const row = element("tr");
    cells.forEach((text, i) => (row.appendChild(element("td", text)).dataset.heading = headings[i]));
    return row;
  };
  setChildren(body, rows.map(asRow));
}

function withSigma(values, sigmas, unit) {
  if (!values) return "–";
  const errors = values.map((_, i) => (Array.isArray(sigmas) ? sigmas[i] : sigmas) ?? 0);
  const [size, prefix] = prefixFor(Math.max(...values.map(Math.abs), ...errors));
  const one = (value, i) => rounded(value / size) + (errors[i] ? `\u00a0±\u00a0${rounded(errors[i] / size, 2)}` : "");
  return `${values.map(one).join(", ")}\u00a0${prefix}${unit}`;
}

const largest = (components, unit) => withSigma(components && [Math.max(...components)], null, unit);

function bandPassed({ peak, peak_band_hz: [low, high] }) {
  return `${largest([peak.acc_e, peak.acc_n, peak.acc_z], "m/s²")} in ${rounded(low)}–${rounded(high)}\u00a0Hz`;
}

function direction({ backazimuth_deg: { love, covariance, rayleigh }, reliable }) {
  const from_deg = rayleigh ?? covariance ?? love; // `reliable` is said of the first
  if (from_deg == null) return "–";
  return `${Math.round(from_deg) % 360}° ${COMPASS[Math.round(from_deg / 45) % 8]}${reliable ? "" : ", unreliable"}`;
}

export function showEvents(events) {
  const cells = (event) => [
    dayAndClock(event.start_ns / 1e9),
    direction(event),
    [largest(event.pga_m_s2, "m/s²"), largest(event.pgv_m_s, "m/s"), largest(event.pgd_m, "m")].join(", "),
    PERIODS.map((period) => largest(event.psa_m_s2[period], "m/s²")).join(", "),
    bandPassed(event),
    withSigma(event.offset_m, event.offset_sigma_m, "m"),
    withSigma(event.tilt_rad, event.tilt_sigma_rad, "rad"),
    [...event.flags, ...(event.complete ? [] : ["incomplete"])].join(", ") || "–",
  ];
  showRows(byId("events"), events.map(cells));
  byId("events").parentNode.hidden = !events.length;
}

export function showChannels(channels) {
  const cells = ([name, channel]) => [
    name,
    duration(channel.latency_s),
    ...COUNTS.map((key) => channel[key].toLocaleString("en")),
  ];
  showRows(byId("channels"), Object.entries(channels).map(cells));
}
