// How links and nodes look, on the map and in the legend. Each state has a
// pattern and a mark of its own, so none is told by its colour alone.

const colourNames = ["page", "surface", "band", "border", "text", "muted", "up", "accent", "down", "drained", "one-way"];
export const colours = {};
let fontFamily = "sans-serif";

export function readTheme() {
  const style = getComputedStyle(document.documentElement);
  for (const name of colourNames) colours[name] = style.getPropertyValue(`--${name}`);
  fontFamily = style.fontFamily;
}

export const font = (size) => `600 ${size}px ${fontFamily}`;

const linkStyles = {
  up: { colour: "up", width: 1.25 },
  near: { colour: "text", width: 1.5 },
  path: { colour: "accent", width: 3, mark: arrowhead },
  down: { colour: "down", width: 1.75, dash: [7, 5], mark: cross },
  drained: { colour: "drained", width: 2, dash: [2, 4], mark: pause },
  "one-way": { colour: "one-way", width: 1.75, dash: [10, 3, 2, 3], mark: chevrons },
  // A preview is solid, so that it is not taken for a real failure or drain.
  failing: { colour: "down", width: 3 },
  draining: { colour: "drained", width: 3 },
};

function cross(pen) {
  strokeLines(pen, [-4, -4, 4, 4], [-4, 4, 4, -4]);
}

function pause(pen) {
  strokeLines(pen, [-2.5, -4, -2.5, 4], [2.5, -4, 2.5, 4]);
}

function chevrons(pen, angle) {
  pen.rotate(angle);
  strokeLines(pen, [-5, -4, -1, 0, -5, 4], [1, -4, 5, 0, 1, 4]);
}

function arrowhead(pen, angle) {
  pen.rotate(angle);
  pen.fillStyle = pen.strokeStyle;
  pen.beginPath();
  for (const [x, y] of [[-5, -6], [7, 0], [-5, 6]]) pen.lineTo(x, y);
  pen.fill();
}

function strokeLines(pen, ...lines) {
  pen.beginPath();
  for (const line of lines) {
    pen.moveTo(line[0], line[1]);
    for (let i = 2; i < line.length; i += 2) pen.lineTo(line[i], line[i + 1]);
  }
  pen.stroke();
}

function drawMark(pen, mark, x, y, angle) {
  pen.save();
  pen.translate(x, y);
  if (mark !== arrowhead) {
    pen.fillStyle = colours.page;
    pen.beginPath();
    pen.arc(0, 0, 8, 0, 2 * Math.PI);
    pen.fill();
  }
  pen.lineWidth = 2;
  pen.lineCap = "round";
  mark(pen, angle);
  pen.restore();
}

// A curve is quadratic: from (x1, y1) to (x2, y2), pulled towards (cx, cy).
export function pointOn({ x1, y1, cx, cy, x2, y2 }, t) {
  const u = 1 - t;
  return [u * u * x1 + 2 * u * t * cx + t * t * x2, u * u * y1 + 2 * u * t * cy + t * t * y2];
}

export function strokeCurve(pen, curve) {
  pen.beginPath();
  pen.moveTo(curve.x1, curve.y1);
  if (curve.bent) pen.quadraticCurveTo(curve.cx, curve.cy, curve.x2, curve.y2);
  else pen.lineTo(curve.x2, curve.y2);
  pen.stroke();
}

// The mark is off the middle by default, where the links of a Clos cross.
export function drawLink(pen, curve, look, { thin = false, markAt = 0.4 } = {}) {
  const style = linkStyles[look];
  pen.strokeStyle = colours[style.colour];
  pen.lineWidth = thin ? 1 : style.width;
  pen.setLineDash(style.dash ?? []);
  strokeCurve(pen, curve);
  pen.setLineDash([]);
  if (style.mark && !thin) {
    drawMark(pen, style.mark, ...pointOn(curve, markAt), Math.atan2(curve.y2 - curve.y1, curve.x2 - curve.x1));
  }
}

const nodeStyles = {
  up: { colour: "up" },
  "no-transit": { colour: "up", round: true },
  down: { colour: "down", dash: [4, 3], mark: cross },
  drained: { colour: "drained", dash: [2, 2], mark: pause },
  path: { colour: "accent", bold: true },
  picked: { colour: "accent", filled: true },
  failing: { colour: "down", filled: true },
  draining: { colour: "drained", filled: true },
  "cut-off": { colour: "down", bold: true, mark: exclamation },
};

function exclamation(pen) {
  strokeLines(pen, [0, -4.5, 0, 1], [0, 4.4, 0, 4.5]);
}

// With no label, a node that is too small for an outline becomes a solid block.
export function drawNode(pen, { x, y, width, height }, look, label) {
  const style = nodeStyles[look];
  const colour = colours[style.colour];
  const [left, top] = [x - width / 2, y - height / 2];
  pen.strokeStyle = colour;
  if (height < 11) {
    pen.fillStyle = colour;
    pen.fillRect(left, top, width, height);
  } else {
    pen.fillStyle = style.filled ? colour : colours.surface;
    pen.lineWidth = style.bold ? 2.25 : 1.25;
    pen.setLineDash(style.dash ?? []);
    pen.beginPath();
    pen.roundRect(left, top, width, height, style.round ? height / 2 : height / 5);
    pen.fill();
    pen.stroke();
    pen.setLineDash([]);
  }
  if (label) {
    pen.fillStyle = style.filled ? colours.page : style.colour === "up" ? colours.text : colour;
    pen.fillText(label, x, y + 0.5, width - 4);
  }
  if (style.mark && (label || !style.dash)) drawBadge(pen, style.mark, colour, left + width - 2, top);
}

function drawBadge(pen, mark, colour, x, y) {
  pen.save();
  pen.translate(x, y);
  pen.scale(0.75, 0.75);
  [pen.fillStyle, pen.strokeStyle, pen.lineWidth, pen.lineCap] = [colour, colours.page, 2.2, "round"];
  pen.beginPath();
  pen.arc(0, 0, 10.5, 0, 2 * Math.PI);
  pen.fill();
  pen.stroke();
  mark(pen);
  pen.restore();
}
