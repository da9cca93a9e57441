// The page's colours for the canvases, and one colour for each peer.

// Greens are left out, since green is what is done.
const HUES = [255, 65, 345, 215, 30, 300, 100];
const numbers = new Map();

export function themed(property) {
  return getComputedStyle(document.documentElement).getPropertyValue(property).trim();
}

/** A peer keeps its colour while the page is open, whoever comes and goes. */
export function peerColour(name, lightness = "var(--peer-lightness)") {
  if (!numbers.has(name)) numbers.set(name, numbers.size);
  const number = numbers.get(name);
  const round = Math.floor(number / HUES.length) % 3;
  const hue = HUES[number % HUES.length] + [0, 18, -14][round];
  return `oklch(${lightness} ${[0.12, 0.07, 0.16][round]} ${hue})`;
}
