// The map of a job's search space: its cells in reading order, each done, held or free.

import { peerColour, themed } from "./colours.js";
import { blankCanvas, element, find, name, setChildren, setText, swatch } from "./dom.js";
import { whole } from "./format.js";

const HOLDERS_NAMED = 10;

const canvas = find("#map canvas");
const chooser = find("#map select");
let swarm = null;
let chosenJob = null;
let pointedCell = null;

const chosenMap = () => swarm.maps.find((map) => map.job === chosenJob) ?? swarm.maps[0];
const jobOf = (map) => swarm.jobs.find((job) => job.id === map.job);

/** The style sheet sets the canvas's shape, and square cells must fill it. */
function gridOf(map) {
  const ratio = Math.round(canvas.clientWidth / canvas.clientHeight) || 1;
  const columns = Math.round(Math.sqrt(map.done.length * ratio));
  return { columns, rows: Math.ceil(map.done.length / columns) };
}

export function showMap(latest) {
  swarm = latest;
  const map = chosenMap();
  find("#map-body").hidden = !map;
  find("#map .empty").hidden = Boolean(map);
  setText(find("#map .empty"), whyNoMap());
  setChildren(chooser, swarm.maps.map(choice));
  chooser.hidden = !map;
  if (!map) return;
  if (chooser.value !== map.job) chooser.value = map.job;
  paint(map);
  setChildren(find("#legend"), legend(map));
  setText(find("#map-caption"), caption(map));
  canvas.setAttribute("aria-label", `${jobOf(map).title}: ${jobOf(map).percent} done`);
}

function whyNoMap() {
  if (swarm.volunteering) return "A volunteer is not told who holds the rest of a search.";
  if (swarm.jobs.length) return "Only a member's node of this version or later draws the map.";
  return "The map appears when a job is submitted.";
}

const choice = (map) => new Option(`${jobOf(map).title} · ${map.job.slice(0, 8)}`, map.job);

function paint(map) {
  const context = blankCanvas(canvas);
  const { columns, rows } = gridOf(map);
  const [done, free, lightness] = ["--done", "--free", "--peer-lightness"].map(themed);
  const colours = map.holders.map((holder) => peerColour(holder.name, lightness));
  const gap = Math.max(1, Math.round(devicePixelRatio));
  // Edges are rounded to whole pixels, or the gaps would blur.
  const left = (column) => Math.round((column * (canvas.width + gap)) / columns);
  const top = (row) => Math.round((row * (canvas.height + gap)) / rows);
  map.done.forEach((percent, cell) => {
    const [column, row] = [cell % columns, Math.floor(cell / columns)];
    const [x, y] = [left(column), top(row)];
    const [width, height] = [left(column + 1) - x - gap, top(row + 1) - y - gap];
    context.fillStyle = colours[map.holder[cell]] ?? free;
    context.fillRect(x, y, width, height);
    context.fillStyle = done;
    context.fillRect(x, y, Math.round((width * percent) / 100), height);
  });
}

function legend(map) {
  const entry = (colour, text, figure) =>
    element("li", "", swatch(colour), name(text), figure && element("span", "note", figure));
  const entries = [entry("var(--done)", "done")];
  const largest = [...map.holders].sort((a, b) => b.share - a.share).slice(0, HOLDERS_NAMED);
  for (const holder of map.holders.filter((each) => largest.includes(each))) {
    entries.push(entry(peerColour(holder.name), holder.name, holder.percent));
  }
  const unnamed = map.holders.length - HOLDERS_NAMED;
  if (unnamed > 0) entries.push(element("li", "note", `and ${whole(unnamed)} more`));
  if (map.done.some((percent, cell) => percent < 100 && map.holder[cell] < 0)) {
    entries.push(entry("var(--free)", "not held"));
  }
  return entries;
}

function caption(map) {
  const cells = whole(map.done.length);
  if (pointedCell in map.done) {
    const holder = map.holders[map.holder[pointedCell]];
    const place = `Cell ${whole(pointedCell + 1)} of ${cells} is ${map.done[pointedCell]}% done.`;
    return holder ? `${place} It is held by ${holder.name}.` : place;
  }
  if (jobOf(map).state === "done") return "Nothing is left to search.";
  return map.weighted
    ? `Each cell is 1/${cells} of the forecast work, in the order of the search.`
    : `Each cell is 1/${cells} of the indices. With no forecast, cells may differ in work.`;
}

function point(event) {
  const { columns, rows } = gridOf(chosenMap());
  const column = Math.floor((event.offsetX / canvas.clientWidth) * columns);
  const row = Math.floor((event.offsetY / canvas.clientHeight) * rows);
  const hasLeft = event.type === "mouseleave";
  pointedCell = hasLeft ? null : row * columns + Math.min(column, columns - 1);
  setText(find("#map-caption"), caption(chosenMap()));
}

canvas.addEventListener("mousemove", point); // A tap sends this too.
canvas.addEventListener("mouseleave", point);
chooser.addEventListener("change", () => {
  chosenJob = chooser.value;
  showMap(swarm);
});
