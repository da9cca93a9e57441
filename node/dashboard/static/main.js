// Asks the dashboard for news while the page can be seen, and shows it.

import { element, find, setChildren, setText } from "./dom.js";
import { clock, counted, rounded, tally, whole } from "./format.js";
import { showMap } from "./map.js";
import { showRates } from "./rate.js";
import * as tables from "./tables.js";

const PAUSE_MS = 1000;
const PATIENCE_MS = 15000;

const token = new URLSearchParams(location.search).get("token");
let latest = { swarm: null };

async function fetchData() {
  const headers = token ? { Authorization: `Bearer ${token}` } : {};
  try {
    const response = await fetch("data", { headers, signal: AbortSignal.timeout(PATIENCE_MS) });
    if (response.ok) return await response.json();
    if (response.status === 401) {
      return { ...latest, away: "the dashboard has a new token, so open the URL that it printed" };
    }
  } catch {
    // It is said below.
  }
  return { ...latest, away: "the dashboard does not answer" };
}

function showLink({ away, heard_at: heardAt }) {
  const age = heardAt ? ` This is how things stood at ${clock(heardAt)}.` : "";
  setText(find("#away"), away ? `Waiting: ${away}.${age}` : "");
  find("#away").hidden = !away;
  setText(find("#link"), away ? "away" : "live");
  find("#link").className = `state ${away ? "away" : "live"}`;
  find("main").classList.toggle("stale", Boolean(away));
}

function showTotals({ totals, peers, jobs }) {
  const lent = totals.volunteers ? ` and ${counted(totals.volunteers, "volunteer")}` : "";
  setText(find("#total-rate"), rounded(totals.rate));
  setText(find("#total-peers"), whole(peers.length));
  setText(find("#peer-states"), tally(peers));
  setText(find("#total-workers"), whole(totals.workers + totals.volunteer_workers));
  setText(find("#worker-kinds"), `on ${counted(peers.length, "peer")}${lent}`);
  setText(find("#total-jobs"), whole(jobs.length));
  setText(find("#job-states"), tally(jobs) || "none yet");
}

function showLists(swarm) {
  // In a long list, the peers that may need a look come first.
  const needsLook = (peer) => peer.state === "paused" || Boolean(peer.note);
  const isLong = swarm.peers.length > 10;
  const unsent = swarm.volunteers_in_all - swarm.volunteers.length;
  tables.jobs.show(swarm.jobs);
  tables.peers.show([...swarm.peers].sort((a, b) => isLong * (needsLook(b) - needsLook(a))));
  tables.volunteers.show(swarm.volunteers);
  tables.events.show(swarm.events);
  find("#volunteers").hidden = !swarm.volunteers.length;
  setText(find("#more-volunteers"), unsent ? `treeswarm volunteers lists ${whole(unsent)} more.` : "");
  setChildren(find("#warnings"), swarm.warnings.map((text) => element("li", "", text)));
  find("#warnings").hidden = !swarm.warnings.length;
}

function showSwarm() {
  const { swarm, rates } = latest;
  find("main").hidden = !swarm;
  if (!swarm) return;
  document.title = `${swarm.name} · treeswarm`;
  setText(find("#node"), [`seen from ${swarm.name}`, swarm.volunteering].filter(Boolean).join(", "));
  showTotals(swarm);
  showLists(swarm);
  showMap(swarm);
  showRates(rates);
}

async function untilVisible() {
  while (document.hidden) {
    await new Promise((go) => document.addEventListener("visibilitychange", go, { once: true }));
  }
}

async function update() {
  try {
    latest = await fetchData();
    showLink(latest);
    showSwarm();
  } finally {
    setTimeout(() => untilVisible().then(update), PAUSE_MS);
  }
}

addEventListener("resize", showSwarm);
matchMedia("(prefers-color-scheme: dark)").addEventListener("change", showSwarm);
update();
