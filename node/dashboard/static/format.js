// Numbers and times, as people read them.

export const whole = (number) => number.toLocaleString("en");

export const counted = (number, noun) => `${whole(number)} ${noun}${number === 1 ? "" : "s"}`;

/** Three figures and a prefix: 12.3M. */
export function rounded(number) {
  if (number < 999.5) return String(Math.round(number));
  const prefixes = "kMGTPE";
  let at = 0;
  for (number /= 1000; number >= 999.5 && at < prefixes.length - 1; at++) number /= 1000;
  return `${Number(number.toPrecision(3))}${prefixes[at]}`;
}

const CLOCK = new Intl.DateTimeFormat([], { timeStyle: "medium", hourCycle: "h23" });
const DAY = new Intl.DateTimeFormat([], { month: "short", day: "numeric" });

/** The time of day, with the date unless that is today's. */
export function clock(seconds) {
  const when = new Date(seconds * 1000);
  const isToday = when.toDateString() === new Date().toDateString();
  return isToday ? CLOCK.format(when) : `${DAY.format(when)} ${CLOCK.format(when)}`;
}

/** "2 running, 1 done" */
export function tally(rows) {
  const counts = new Map();
  for (const { state } of rows) counts.set(state, (counts.get(state) ?? 0) + 1);
  return [...counts].map(([state, count]) => `${whole(count)} ${state}`).join(", ");
}
