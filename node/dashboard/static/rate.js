// The plot of the swarm's rate over time.

import { themed } from "./colours.js";
import { blankCanvas, find, setText } from "./dom.js";
import { clock, rounded } from "./format.js";

const SHORTEST_SPAN_S = 30;
const LONGEST_SPAN_S = 3600;
const BREAK_S = 90; // The line breaks where nobody asked the node for this long.
const MARGIN = { left: 46, right: 5, top: 8, bottom: 22 };

const canvas = find("#rate canvas");

export function showRates(all) {
  const end = all.at(-1)[0];
  const rates = all.filter(([time]) => time >= end - LONGEST_SPAN_S);
  const start = Math.min(rates[0][0], end - SHORTEST_SPAN_S);
  const peak = Math.max(...rates.map(([, rate]) => rate));
  const ticks = ticksUpTo(peak);
  const width = canvas.clientWidth - MARGIN.left - MARGIN.right;
  const height = canvas.clientHeight - MARGIN.top - MARGIN.bottom;
  const x = (time) => MARGIN.left + (width * (time - start)) / (end - start);
  const y = (rate) => MARGIN.top + height * (1 - rate / ticks.at(-1));

  const context = blankCanvas(canvas);
  context.scale(devicePixelRatio, devicePixelRatio);
  drawAxes(context, ticks, [start, end], x, y);
  for (const stretch of stretchesOf(rates)) {
    drawLine(context, stretch.map(([time, rate]) => [x(time), y(rate)]), y(0));
  }
  setText(find("#rate-caption"), `peak ${rounded(peak)}`);
}

/** Round numbers from 0 to the peak or beyond. */
function ticksUpTo(peak) {
  const least = Math.max(peak / 4, 1);
  const power = 10 ** Math.floor(Math.log10(least));
  const step = power * [1, 2, 5, 10].find((factor) => factor * power >= least);
  return Array.from({ length: Math.floor(peak / step) + 2 }, (_, at) => at * step);
}

function stretchesOf(rates) {
  const stretches = [];
  rates.forEach((point, at) => {
    if (at === 0 || point[0] - rates[at - 1][0] > BREAK_S) stretches.push([]);
    stretches.at(-1).push(point);
  });
  return stretches;
}

function drawAxes(context, ticks, [start, end], x, y) {
  const [line, faint] = [themed("--line"), themed("--faint")];
  context.font = "11px system-ui, sans-serif";
  context.textBaseline = "middle";
  context.textAlign = "right";
  for (const tick of ticks) {
    context.fillStyle = line;
    context.fillRect(x(start), Math.round(y(tick)), x(end) - x(start), 1);
    context.fillStyle = faint;
    context.fillText(rounded(tick), x(start) - 8, y(tick));
  }
  context.fillText(clock(end), x(end), y(0) + 15);
  context.textAlign = "left";
  context.fillText(clock(start), x(start), y(0) + 15);
}

function drawLine(context, points, floor) {
  const [first, last] = [points[0], points.at(-1)];
  context.fillStyle = context.strokeStyle = themed("--green");
  context.lineWidth = 2;
  context.lineJoin = "round";
  context.beginPath();
  for (const point of points) context.lineTo(...point);
  context.stroke();
  context.lineTo(last[0], floor);
  context.lineTo(first[0], floor);
  context.globalAlpha = 0.12;
  context.fill();
  context.globalAlpha = 1;
  context.beginPath();
  context.arc(...last, 3, 0, 2 * Math.PI);
  context.fill();
}
