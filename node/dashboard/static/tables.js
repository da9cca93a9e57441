// The lists. Only their first rows are drawn, so a thousand jobs cost no more than ten.

import { peerColour } from "./colours.js";
import { element, find, name, setChildren, setText, state, swatch } from "./dom.js";
import { clock, rounded, whole } from "./format.js";

const FIRST_ROWS = 10;
const MORE_ROWS = 100;

class Table {
  #items = [];
  #limit = FIRST_ROWS;

  constructor(selector, cellsOf) {
    this.section = find(selector);
    this.cellsOf = cellsOf;
    this.filter = find("input", this.section);
    this.more = find(".more", this.section);
    this.empty = find(".empty", this.section);
    this.emptyText = this.empty.textContent;
    this.filter.addEventListener("input", () => this.#draw());
    this.more.addEventListener("click", () => {
      this.#limit += MORE_ROWS;
      this.#draw();
    });
  }

  show(items) {
    this.#items = items;
    this.#draw();
  }

  #draw() {
    const wanted = this.filter.value.trim().toLowerCase();
    const matches = (value) => typeof value === "string" && value.toLowerCase().includes(wanted);
    const found = this.#items.filter((item) => !wanted || Object.values(item).some(matches));
    const rows = found.slice(0, this.#limit).map((item) => element("tr", "", ...this.cellsOf(item)));
    const left = found.length - rows.length;
    setChildren(find("tbody", this.section), rows);
    setText(this.more, `Show ${left > MORE_ROWS ? `${MORE_ROWS} of ` : ""}${whole(left)} more`);
    setText(this.empty, wanted ? "Nothing matches." : this.emptyText);
    this.more.hidden = !left;
    this.filter.hidden = !wanted && this.#items.length <= FIRST_ROWS;
    this.empty.hidden = rows.length > 0;
    find("table", this.section).hidden = !rows.length;
  }
}

const cell = (...children) => element("td", "", ...children);
const number = (text) => element("td", "number", text);
const note = (text) => text && element("p", "note", text);

function progress(job) {
  const filled = element("div", job.state);
  filled.style.width = `${100 * job.progress}%`;
  return element("div", "progress", element("div", "bar", filled), element("span", "", job.percent));
}

export const jobs = new Table("#jobs", (job) => [
  cell(name(job.title, "title"), element("span", "id", job.id.slice(0, 8)), note(job.note)),
  cell(state(job.state)),
  cell(progress(job)),
  number(job.left),
  cell(job.best),
]);

export const peers = new Table("#peers", (peer) => [
  cell(swatch(peerColour(peer.name)), name(peer.name), note(peer.note)),
  cell(state(peer.state)),
  number(whole(peer.workers)),
  number(rounded(peer.rate)),
]);

export const volunteers = new Table("#volunteers", (volunteer) => [
  cell(name(volunteer.name), note(volunteer.label)),
  cell(state(volunteer.state)),
  number(volunteer.core_hours),
]);

export const events = new Table("#events", (event) => [
  cell(clock(event.time)),
  element("td", event.warning ? "warning" : "", event.text),
]);
