// Plots, in SVG.

import { box, html, svg } from "./dom.js";
import { number } from "./format.js";

/** @import { Tone } from "./widgets.js" */

const [WIDTH, HEIGHT] = [1000, 200];
const [LEFT, TOP, BOTTOM] = [48, 10, 176];

/**
 * The top of an axis: a round number whose half is whole.
 * @param {number} value
 */
function ceiling(value) {
  const step = Math.max(2, 10 ** Math.floor(Math.log10(value)));
  return Math.max(1, Math.ceil(value / step)) * step;
}

/**
 * Stacked columns.
 * @param {string} title
 * @param {[name: string, tone: Tone][]} series
 * @param {{label: string, values: number[]}[]} points With a value for each of the series.
 */
export function columns(title, series, points) {
  const top = ceiling(Math.max(...points.map(({ values }) => values.reduce((a, b) => a + b, 0))));
  const scale = (BOTTOM - TOP) / top;
  const step = (WIDTH - LEFT) / Math.max(points.length, 1);

  const grid = [0, top / 2, top].map((value) => {
    const y = BOTTOM - value * scale;
    const label = svg("text", { x: LEFT - 8, y: y + 4, "text-anchor": "end" }, number(value));
    return [svg("line", { x1: LEFT, x2: WIDTH, y1: y, y2: y }), label];
  });
  const stacks = points.map(({ label, values }, index) => {
    let y = BOTTOM;
    const parts = values.map((value, layer) => {
      y -= value * scale;
      const place = {
        x: LEFT + (index + 0.12) * step,
        y,
        width: step * 0.76,
        height: value * scale,
      };
      return svg("rect", { ...place, class: series[layer][1] });
    });
    const figures = values.map((value, layer) => `${series[layer][0]}: ${number(value)}`);
    return svg("g", {}, svg("title", {}, [label, ...figures].join("\n")), parts);
  });
  const ticks = points.map(({ label }, index) => {
    const place = { x: LEFT + (index + 0.5) * step, y: HEIGHT - 4, "text-anchor": "middle" };
    const clear = place.x < WIDTH - 24;
    return index % Math.ceil(points.length / 8) === 0 && clear && svg("text", place, label);
  });

  const frame = { viewBox: `0 0 ${WIDTH} ${HEIGHT}`, role: "img", "aria-label": title };
  const legend = series.map(([name, tone]) => html("span", { class: `key ${tone}` }, name));
  return box("chart", svg("svg", frame, grid, stacks, ticks), box("row", legend));
}

/**
 * @param {string} label
 * @param {number} share From 0 to 1.
 * @param {Tone} tone
 */
export function bar(label, share, tone) {
  const percent = Math.round(Math.min(1, share || 0) * 100);
  const filled = box(tone);
  filled.style.width = `${percent}%`;
  const meaning = { role: "meter", "aria-label": label, "aria-valuenow": percent };
  return html("div", { class: "bar", ...meaning }, filled);
}
