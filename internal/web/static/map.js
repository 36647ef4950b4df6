// The canvas: which part of the fabric is in view, drawing it, and what is at a point.

import { count } from "./dom.js";
import { Fabric, inTrouble, isLink } from "./fabric.js";
import { layOut, nodeHeight } from "./layout.js";
import { colours, drawLink, drawNode, font, pointOn, strokeCurve } from "./shapes.js";

const labelSize = 13;
const maxLabel = 22;
const minLabelScale = 0.45;
const maxScale = 2.5;
const gutter = 72; // for the names of the tiers
// Above this many, healthy links are drawn afresh only once the view is at rest.
const manyLinks = 600;
const restAfter = 120;
// Above this many of one kind, links are drawn as hairlines, without marks.
const crowd = 150;
const maxCallouts = 12;

export class FabricMap {
  fabric = new Fabric();
  // What the pick makes stand out: looks by node or link, and links to draw from b to a.
  emphasis = { looks: new Map(), reversed: new Set(), dim: false };
  matches = [];
  pointed = null;
  view = { x: 0, y: 0, scale: 1 };

  #layout = layOut([], 0);
  #width = 0;
  #height = 0;
  #fitted = true;
  #callouts = []; // {node, box}, the uppermost last
  #frame = 0;
  #restTimer = 0;
  #backdrop = { canvas: document.createElement("canvas"), view: null };

  constructor(canvas) {
    this.canvas = canvas;
    this.pen = canvas.getContext("2d");
    new ResizeObserver(() => this.#resize()).observe(canvas);
  }

  show(fabric) {
    this.fabric = fabric;
    this.#callouts = [];
    this.pointed = this.pointed && fabric.byId.get(this.pointed.id);
    this.pen.font = font(labelSize);
    let widest = 50;
    for (const node of fabric.nodes) {
      node.label = shorten(node.name);
      widest = Math.max(widest, this.pen.measureText(node.label).width);
    }
    this.#layout = layOut(fabric.nodes, Math.ceil(widest) + 22);
    bendLinks(fabric.links);
    this.repaint();
    if (this.#fitted) this.fit();
  }

  #resize() {
    [this.#width, this.#height] = [this.canvas.clientWidth, this.canvas.clientHeight];
    for (const canvas of [this.canvas, this.#backdrop.canvas]) {
      canvas.width = Math.max(1, this.#width * devicePixelRatio);
      canvas.height = Math.max(1, this.#height * devicePixelRatio);
    }
    this.#backdrop.view = null;
    if (this.#fitted) this.fit();
    this.draw();
  }

  #fitScale() {
    const { width, height } = this.#layout;
    return Math.max(0.005, Math.min(1.25, (this.#width - gutter - 28) / width, (this.#height - 50) / (height + 2 * nodeHeight)));
  }

  fit() {
    const scale = this.#fitScale();
    const { width, height } = this.#layout;
    this.#look((this.#width + gutter - 12 - width * scale) / 2, (this.#height - height * scale) / 2, scale);
    this.#fitted = true;
  }

  pan(dx, dy) {
    this.#look(this.view.x + dx, this.view.y + dy, this.view.scale);
  }

  zoom(factor, x = this.#width / 2, y = this.#height / 2) {
    const { view } = this;
    const scale = Math.min(maxScale, Math.max(this.#fitScale() / 2, view.scale * factor));
    this.#look(x - ((x - view.x) * scale) / view.scale, y - ((y - view.y) * scale) / view.scale, scale);
  }

  // reveal brings a node into view, and if asked close enough to read its name.
  reveal(node, readable) {
    const [x, y] = this.locate(node);
    const tooSmall = readable && this.view.scale < minLabelScale;
    if (tooSmall || x < gutter || y < 20 || x > this.#width - 20 || y > this.#height - 20) {
      const scale = tooSmall ? 0.9 : this.view.scale;
      this.#look(this.#width / 2 - node.x * scale, this.#height / 2 - node.y * scale, scale);
    }
  }

  #look(x, y, scale) {
    this.view = { x, y, scale };
    this.#fitted = false;
    if (this.fabric.links.length <= manyLinks) return this.repaint();
    clearTimeout(this.#restTimer);
    this.#restTimer = setTimeout(() => this.repaint(), restAfter);
    this.redraw();
  }

  // locate returns a point of the canvas that is on a node or link.
  locate(thing) {
    if (isLink(thing)) return pointOn(this.#curve(thing), 0.4);
    return [this.view.x + thing.x * this.view.scale, this.view.y + thing.y * this.view.scale];
  }

  #box(node) {
    const [x, y] = this.locate(node);
    return { x, y, width: Math.max(2, this.#layout.nodeWidth * this.view.scale), height: Math.max(2, nodeHeight * this.view.scale) };
  }

  // A link leaves the lower edge of the upper node and meets the upper edge of the lower.
  #curve(link, reversed) {
    let [[x1, y1], [x2, y2]] = [this.locate(link.a), this.locate(link.b)];
    const edge = (Math.sign(y2 - y1) * nodeHeight * this.view.scale) / 2;
    y1 += edge;
    y2 -= edge;
    const cx = (x1 + x2) / 2 + link.bend[0] * this.view.scale;
    const cy = (y1 + y2) / 2 + link.bend[1] * this.view.scale;
    if (reversed) [x1, y1, x2, y2] = [x2, y2, x1, y1];
    return { x1, y1, cx, cy, x2, y2, bent: link.bend[0] !== 0 || link.bend[1] !== 0 };
  }

  // at returns the node or link at a point. In a thicket, a link that stands out wins.
  at(x, y) {
    const outside = (box) => Math.max(Math.abs(x - box.x) - box.width / 2, Math.abs(y - box.y) - box.height / 2);
    const callout = this.#callouts.findLast(({ box }) => outside(box) <= 0);
    if (callout) return callout.node;
    let found = null;
    let nearest = 4;
    for (const node of this.fabric.nodes) {
      const distance = outside(this.#box(node));
      if (distance < nearest) [found, nearest] = [node, distance];
    }
    if (found) return found;
    nearest = 6;
    for (const link of this.fabric.links) {
      const favour = inTrouble(link) || this.emphasis.looks.has(link) ? 2 : 0;
      const distance = distanceTo(this.#curve(link), x, y) - favour;
      if (distance < nearest) [found, nearest] = [link, distance];
    }
    return found;
  }

  redraw() {
    this.#frame ||= requestAnimationFrame(() => this.draw());
  }

  // repaint is redraw with the healthy links too.
  repaint() {
    this.#backdrop.view = null;
    this.redraw();
  }

  draw() {
    cancelAnimationFrame(this.#frame);
    this.#frame = 0;
    const pen = this.#clear(this.canvas);
    this.#drawPods(pen);
    this.#drawBackdrop(pen);
    // From afar, rows of nodes would hide the links that stand out.
    const labelled = this.view.scale >= minLabelScale;
    if (labelled) this.#drawLinks(pen);
    this.#drawNodes(pen, labelled);
    if (!labelled) this.#drawLinks(pen);
    this.#drawCallouts(pen, labelled);
    this.#drawTiers(pen);
  }

  #clear(canvas) {
    const pen = canvas.getContext("2d");
    pen.reset();
    pen.scale(devicePixelRatio, devicePixelRatio);
    pen.textAlign = "center";
    pen.textBaseline = "middle";
    return pen;
  }

  #inView(x1, y1, x2, y2, margin) {
    return Math.max(x1, x2) > -margin && Math.min(x1, x2) < this.#width + margin &&
      Math.max(y1, y2) > -margin && Math.min(y1, y2) < this.#height + margin;
  }

  #drawPods(pen) {
    const { x, y, scale } = this.view;
    pen.fillStyle = colours.band;
    for (const pod of this.#layout.pods) {
      pen.beginPath();
      pen.roundRect(x + pod.x * scale, y + pod.y * scale, pod.width * scale, pod.height * scale, 14 * scale);
      pen.fill();
    }
  }

  #drawBackdrop(pen) {
    const backdrop = this.#backdrop;
    if (!backdrop.view) {
      backdrop.view = this.view;
      const back = this.#clear(backdrop.canvas);
      const curves = this.fabric.links.filter((link) => link.state === "up").map((link) => this.#curve(link))
        .filter((c) => c.bent || this.#inView(c.x1, c.y1, c.x2, c.y2, 0));
      back.strokeStyle = colours.up;
      // Hairlines, stroked one by one, are by far the quickest to draw.
      back.lineWidth = curves.length > crowd ? 1 / devicePixelRatio : 1.25;
      back.globalAlpha = Math.min(1, Math.max(0.05, 7 / Math.sqrt(curves.length)));
      for (const curve of curves) strokeCurve(back, curve);
    }
    const ratio = this.view.scale / backdrop.view.scale;
    pen.globalAlpha = this.emphasis.dim ? 0.55 : 1;
    pen.drawImage(backdrop.canvas, this.view.x - backdrop.view.x * ratio, this.view.y - backdrop.view.y * ratio,
      this.#width * ratio, this.#height * ratio);
    pen.globalAlpha = 1;
  }

  #drawLinks(pen) {
    const { looks, reversed } = this.emphasis;
    const drawAll = (links, lookOf, most = crowd) => {
      for (const link of links) drawLink(pen, this.#curve(link, reversed.has(link)), lookOf(link), { thin: links.length > most });
    };
    const pointed = !this.pointed ? [] : this.pointed.links ?? [this.pointed];
    drawAll(pointed.filter((link) => link.state === "up"), () => "near", 16);
    drawAll(this.fabric.links.filter((link) => inTrouble(link) && !looks.has(link)), (link) => link.state);
    drawAll([...looks.keys()].filter(isLink), (link) => looks.get(link), 24);
  }

  #lookOf(node) {
    return this.emphasis.looks.get(node) ?? node.state;
  }

  #drawNodes(pen, labelled) {
    pen.font = font(Math.max(9, labelSize * this.view.scale));
    for (const node of this.fabric.nodes) {
      const box = this.#box(node);
      if (!this.#inView(box.x, box.y, box.x, box.y, box.width)) continue;
      drawNode(pen, box, this.#lookOf(node), labelled && node.label);
    }
    pen.strokeStyle = colours.accent;
    pen.lineWidth = 2;
    for (const node of [...this.matches, this.pointed]) {
      if (!node || isLink(node)) continue;
      const { x, y, width, height } = this.#box(node);
      const gap = labelled ? 4 : 1.5;
      pen.beginPath();
      pen.roundRect(x - width / 2 - gap, y - height / 2 - gap, width + 2 * gap, height + 2 * gap, height / 5 + gap);
      pen.stroke();
    }
  }

  // From afar, the few nodes that matter keep a readable size. The picked ones go on top.
  #drawCallouts(pen, labelled) {
    const { looks } = this.emphasis;
    const notable = labelled ? [] : [
      ...this.fabric.nodes.filter((node) => inTrouble(node) && !looks.has(node)),
      ...[...looks.keys()].filter((thing) => !isLink(thing) && looks.get(thing) !== "path"),
    ];
    pen.font = font(11);
    this.#callouts = notable.slice(-maxCallouts).map((node) => {
      const box = { ...this.#box(node), width: pen.measureText(node.label).width + 18, height: 20 };
      if (box.x > gutter && box.x < this.#width) box.x = Math.max(gutter + box.width / 2, Math.min(box.x, this.#width - box.width / 2 - 10));
      drawNode(pen, box, this.#lookOf(node), node.label);
      return { node, box };
    });
  }

  #drawTiers(pen) {
    const { y, scale } = this.view;
    pen.textAlign = "left";
    for (const band of this.#layout.bands) {
      const [top, bottom] = [y + band.top * scale, y + band.bottom * scale];
      const middle = Math.min(bottom, Math.max(top, this.#height / 2));
      pen.fillStyle = colours.page;
      pen.fillRect(0, middle - 18, gutter, 36);
      pen.fillStyle = colours.muted;
      pen.font = font(11);
      pen.fillText(band.linked ? `TIER ${band.tier}` : "NO LINKS", 14, middle - 7, gutter - 16);
      pen.font = font(11).replace("600", "400");
      pen.fillText(count(band.count, "node"), 14, middle + 8, gutter - 16);
    }
  }
}

// shorten keeps both ends of a name, since names differ at either.
function shorten(name) {
  const letters = [...name];
  if (letters.length <= maxLabel) return name;
  return [...letters.slice(0, maxLabel / 2), "…", ...letters.slice(1 - maxLabel / 2)].join("");
}

// bendLinks fans out parallel links, and arches those within a row over its nodes.
function bendLinks(links) {
  const pairOf = (link) => [link.a.id, link.b.id].sort().join();
  for (const parallel of Map.groupBy(links, pairOf).values()) {
    const { a, b } = parallel[0];
    const length = Math.hypot(b.x - a.x, b.y - a.y) || 1;
    const spacing = Math.min(26, 120 / parallel.length);
    parallel.forEach((link, i) => {
      const offset = (i - (parallel.length - 1) / 2) * spacing;
      link.bend = a.y === b.y
        ? [0, -2 * nodeHeight - length / 10 - i * spacing]
        : [(offset * (a.y - b.y)) / length, (offset * (b.x - a.x)) / length];
    });
  }
}

function distanceTo(curve, x, y) {
  const pieces = curve.bent ? 8 : 1;
  let nearest = Infinity;
  for (let i = 0; i < pieces; i++) {
    const [[x1, y1], [x2, y2]] = [pointOn(curve, i / pieces), pointOn(curve, (i + 1) / pieces)];
    const [dx, dy] = [x2 - x1, y2 - y1];
    const t = Math.min(1, Math.max(0, ((x - x1) * dx + (y - y1) * dy) / (dx * dx + dy * dy || 1)));
    nearest = Math.min(nearest, Math.hypot(x - x1 - t * dx, y - y1 - t * dy));
  }
  return nearest;
}
