// Polls the service and fills in the page. Text from the service only ever goes into textContent.

import { Plots, clock } from "./plots.js";

const STATIONS_EVERY_MS = 1000;
const SAMPLES_EVERY_MS = 400;
const PATIENCE_MS = 10_000;
const FILTER_FROM_STATIONS = 12;

const byId = (id) => document.getElementById(id);
const plots = new Plots(byId("plots"));
const links = new Map();
let stations = [];
let shown = { id: null, cursor: 0 };

function element(tag, text = "", className = "") {
  return Object.assign(document.createElement(tag), { textContent: text, className });
}

// Unchanged text is left alone, so that it can be selected and copied.
function setText(node, text) {
  if (node.textContent !== text) node.textContent = text;
}

function setChildren(node, children) {
  children.forEach((child, i) => {
    const old = node.children[i];
    if (!old) node.append(child);
    else if (!old.isEqualNode(child)) old.replaceWith(child);
  });
  while (node.children.length > children.length) node.lastChild.remove();
}

function setState(node, state) {
  setText(node, state);
  node.dataset.state = state;
}

function duration(span_s) {
  if (span_s === null) return "–";
  const units = [[31_557_600, "y"], [86_400, "d"], [3600, "h"], [60, "min"]];
  const [size_s, unit] = units.find(([size_s]) => Math.abs(span_s) >= 2 * size_s) ?? [1, "s"];
  return `${(span_s / size_s).toFixed(1)} ${unit}`;
}

function showStations() {
  if (stations.length !== links.size || stations.some(({ id }) => !links.has(id))) {
    links.clear();
    for (const { id } of stations) {
      const link = Object.assign(element("a"), { href: `#${encodeURIComponent(id)}` });
      link.append(element("span", id), element("span", "", "state"), element("span"));
      links.set(id, link);
    }
    byId("stations").replaceChildren(...links.values());
    byId("filter").hidden = stations.length < FILTER_FROM_STATIONS;
  }
  const chosen = stations.find(({ id }) => links.get(id).hash === location.hash) ?? stations[0];
  const filter = byId("filter").value.trim().toLowerCase();
  for (const { id, state, latency_s, errors, warnings } of stations) {
    const link = links.get(id);
    setState(link.children[1], state);
    link.children[1].classList.toggle("noted", errors.length + warnings.length > 0);
    setText(link.children[2], duration(latency_s));
    link.ariaCurrent = String(id === chosen.id);
    link.hidden = !`${id} ${state}`.toLowerCase().includes(filter);
  }
  if (chosen) showChosen(chosen);
}

function showChosen({ id, state, errors, warnings }) {
  if (id !== shown.id) {
    shown = { id, cursor: 0 };
    plots.clear();
    showSamples();
    setChildren(byId("channels"), []);
  }
  setText(byId("name"), id);
  setState(byId("state"), state);
  const notes = [...errors.map((text) => element("li", text, "error")), ...warnings.map((text) => element("li", text))];
  setChildren(byId("notes"), notes);
}

function showSummary(text, bad) {
  setText(byId("summary"), text);
  byId("summary").classList.toggle("bad", bad);
  document.title = bad ? `rt6c: ${text}` : "rt6c";
}

function showSamples() {
  plots.draw();
  const day = plots.newest_s === undefined ? null : new Date(plots.newest_s * 1000).toISOString().slice(0, 10);
  setText(byId("newest"), day ? `Newest sample ${day} ${clock(plots.newest_s)} UTC` : "Waiting for samples");
  const spans = plots.flagged.slice(-6).map(({ from_s, words }) => `${words} at ${clock(from_s)}`);
  setText(byId("flags"), spans.length ? `Flagged: ${spans.join("; ")}` : "");
}

function showChannels(channels) {
  const rows = Object.entries(channels).map(([name, channel]) => {
    const counts = ["records", "gaps", "filled_samples", "clipped_samples", "dropped_samples"];
    const cells = [name, duration(channel.latency_s), ...counts.map((key) => channel[key].toLocaleString("en"))];
    const row = element("tr");
    row.append(...cells.map((text) => element("td", text)));
    return row;
  });
  setChildren(byId("channels"), rows);
}

// Null if the service does not answer.
async function get(path) {
  try {
    const response = await fetch(path, { signal: AbortSignal.timeout(PATIENCE_MS) });
    return response.ok ? await response.json() : null;
  } catch {
    return null;
  }
}

async function pollStations() {
  const answer = await get("page/stations");
  document.body.classList.toggle("offline", !answer);
  if (!answer) return showSummary("The service does not answer. Trying again…", true);
  stations = answer;
  showStations();
  const all = `${stations.length} station${stations.length === 1 ? "" : "s"}`;
  const faulty = stations.filter(({ state }) => state === "stale" || state === "failed").length;
  showSummary(faulty ? `${faulty} of ${all} stale or failed` : `${all}, none stale or failed`, faulty > 0);
}

async function pollSamples() {
  const asked = shown;
  for (let more = asked.id !== null && !document.hidden; more; ) {
    const answer = await get(`page/station?${new URLSearchParams(asked)}`);
    if (!answer || asked !== shown) return;
    plots.window_s = answer.window_s;
    for (const block of answer.blocks) plots.add(block);
    if (answer.blocks.length) showSamples();
    showChannels(answer.channels);
    asked.cursor = answer.cursor;
    more = answer.more;
  }
}

function repeat(poll, every_ms) {
  poll().finally(() => setTimeout(repeat, every_ms, poll, every_ms));
}

addEventListener("hashchange", showStations);
byId("filter").addEventListener("input", showStations);
repeat(pollStations, STATIONS_EVERY_MS);
repeat(pollSamples, SAMPLES_EVERY_MS);
