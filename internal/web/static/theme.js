// Light and dark, and the legend, which is drawn in the theme's colours.

import { byId, el } from "./dom.js";
import { drawLink, drawNode, readTheme } from "./shapes.js";

export function bindTheme(map) {
  const system = matchMedia("(prefers-color-scheme: dark)");
  const apply = (dark) => {
    document.documentElement.classList.toggle("dark", dark);
    readTheme();
    drawLegend();
    map.repaint();
  };
  system.onchange = () => apply(system.matches);
  byId("theme").onclick = () => apply(!document.documentElement.classList.contains("dark"));
  apply(system.matches);
}

function drawLegend() {
  const line = { x1: 0, y1: 9, cx: 20, cy: 9, x2: 40, y2: 9 };
  const entry = (words, draw) => {
    const canvas = el("canvas", { width: 40 * devicePixelRatio, height: 18 * devicePixelRatio });
    const pen = canvas.getContext("2d");
    pen.scale(devicePixelRatio, devicePixelRatio);
    draw(pen);
    return el("li", canvas, words);
  };
  byId("legend").replaceChildren(
    ...["up", "down", "drained", "one-way", "path"].map((look) => entry(look, (pen) => drawLink(pen, line, look, { markAt: 0.5 }))),
    entry("no transit", (pen) => drawNode(pen, { x: 22, y: 9, width: 32, height: 14 }, "no-transit")),
  );
}
