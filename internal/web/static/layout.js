// Where nodes go: tiers from the bottom up, pods side by side, and wide tiers
// wrapped into rows so that a large fabric keeps the shape of a screen.

import { farEnd } from "./fabric.js";

export const nodeHeight = 32;
const rowPitch = 58;
const columnGap = 12;
const podPadding = 14;
const minWidth = 640;
const unwrappedWidth = 1650; // names are still readable when this fills a screen
const aspect = 0.55;
const maxPods = 100;

// layOut sets x and y on each node, and returns the boxes around them.
export function layOut(nodes, nodeWidth) {
  const tiers = [...Map.groupBy(nodes, (node) => node.tier).values()];
  const linked = tiers.filter((tier) => tier.some((node) => node.links.length));
  const pods = linked.length >= 3 ? findPods(linked.slice(0, -1).flat()) : [];
  const inPods = new Set(pods.flat());

  const widest = Math.max(1, ...tiers.map((tier) => tier.length));
  const pitch = Math.max(nodeWidth + columnGap, minWidth / widest);
  const columns = Math.ceil(Math.max(unwrappedWidth / pitch, Math.sqrt((3.2 * widest * rowPitch) / pitch)));
  const rowsAtMost = Math.ceil(widest / columns);
  const blocks = pods.map((pod) => {
    const byTier = Map.groupBy(pod, (node) => node.tier);
    const podColumns = Math.ceil(Math.max(...[...byTier.values()].map((tier) => tier.length)) / rowsAtMost);
    return { pod, byTier, columns: podColumns, width: podColumns * pitch + podPadding };
  });
  let width = 0;
  for (const block of blocks) {
    block.x = width;
    width += block.width + podPadding;
  }
  width = Math.max(width - podPadding, Math.ceil(widest / rowsAtMost) * pitch);

  const tierGap = Math.max(130, (aspect * width - rowsAtMost * rowPitch) / Math.max(2, tiers.length - 1), tiers.length > 2 ? 0 : 230);
  const bands = [];
  let y = 0;
  for (const tier of tiers.toReversed()) {
    let rows;
    if (inPods.has(tier[0])) {
      rows = Math.max(...blocks.map((b) => place(b.byTier.get(tier[0].tier) ?? [], b.x, b.width, b.columns, y)));
    } else {
      rows = place(tier, 0, width, Math.floor(width / pitch), y);
    }
    const bottom = y + (rows - 1) * rowPitch;
    bands.push({ tier: tier[0].tier, linked: linked.includes(tier), count: tier.length, top: y, bottom });
    y = bottom + tierGap;
  }
  const margin = nodeHeight / 2 + podPadding;
  const boxes = blocks.map(({ pod, x, width }) => {
    const ys = pod.map((node) => node.y);
    return { x, width, y: Math.min(...ys) - margin, height: Math.max(...ys) - Math.min(...ys) + 2 * margin };
  });
  return { width, height: Math.max(0, y - tierGap), bands, pods: boxes, nodeWidth };
}

// place spreads nodes over rows of a strip, and returns the number of rows.
function place(nodes, left, width, maxColumns, top) {
  const rows = Math.ceil(nodes.length / Math.max(1, maxColumns));
  const columns = Math.ceil(nodes.length / rows);
  nodes.forEach((node, i) => {
    node.x = left + (((i % columns) + 0.5) * width) / columns;
    node.y = top + Math.floor(i / columns) * rowPitch;
  });
  return rows;
}

// findPods splits what is below the top tier into its connected parts.
function findPods(nodes) {
  const members = new Set(nodes);
  const podOf = new Map();
  for (const start of nodes) {
    if (podOf.has(start)) continue;
    podOf.set(start, start);
    const reached = [start];
    for (const node of reached) {
      for (const link of node.links) {
        const next = farEnd(link, node);
        if (members.has(next) && !podOf.has(next)) {
          podOf.set(next, start);
          reached.push(next);
        }
      }
    }
  }
  const pods = [...Map.groupBy(nodes, (node) => podOf.get(node)).values()];
  return pods.length > 1 && pods.length <= maxPods ? pods : [];
}
