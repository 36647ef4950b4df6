// Mouse, touch and keyboard on the map, and the search box.

import { byId, count, el } from "./dom.js";
import { describe } from "./fabric.js";

const zoomStep = 1.4;
const panStep = 80;
const clickSlack = 4; // pixels that a click may move
const maxMatches = 8;
const arrows = { ArrowLeft: [-1, 0], ArrowRight: [1, 0], ArrowUp: [0, -1], ArrowDown: [0, 1] };

// point highlights a node or link and names it; null for neither.
export function point(map, thing, [x, y] = thing ? map.locate(thing) : []) {
  const tip = byId("tip");
  if (thing !== map.pointed) map.redraw();
  map.pointed = thing;
  map.canvas.classList.toggle("pointing", Boolean(thing));
  const words = thing ? `${describe(thing)} · ${thing.state}` : "";
  if (tip.textContent !== words) tip.textContent = words;
  if (!thing) return;
  tip.style.left = `${Math.max(4, Math.min(x + 14, map.canvas.clientWidth - tip.offsetWidth - 4))}px`;
  tip.style.top = `${Math.max(4, Math.min(y + 22, map.canvas.clientHeight - tip.offsetHeight - 4))}px`;
}

export function bindPointer(map, pick) {
  const { canvas } = map;
  const pressed = new Map(); // where each finger or button last was
  let travelled = 0;
  const at = (event) => [event.offsetX, event.offsetY];

  canvas.onpointerdown = (event) => {
    if (event.button !== 0) return;
    canvas.setPointerCapture(event.pointerId);
    travelled = pressed.size ? Infinity : 0;
    pressed.set(event.pointerId, at(event));
  };
  canvas.onpointermove = (event) => {
    const [x, y] = at(event);
    const last = pressed.get(event.pointerId);
    if (!last) return point(map, map.at(x, y), [x, y]);
    travelled += Math.hypot(x - last[0], y - last[1]);
    const other = [...pressed.values()].find((place) => place !== last);
    pressed.set(event.pointerId, [x, y]);
    if (travelled <= clickSlack) return;
    point(map, null);
    if (!other) return map.pan(x - last[0], y - last[1]);
    map.zoom(Math.hypot(x - other[0], y - other[1]) / (Math.hypot(last[0] - other[0], last[1] - other[1]) || 1), ...other);
  };
  canvas.onpointerup = (event) => {
    if (pressed.delete(event.pointerId) && travelled <= clickSlack) pick(map.at(...at(event)));
  };
  canvas.onpointercancel = (event) => pressed.delete(event.pointerId);
  canvas.onpointerleave = canvas.onblur = () => point(map, null);
  canvas.addEventListener("wheel", (event) => {
    event.preventDefault();
    point(map, null);
    map.zoom(Math.exp(-event.deltaY * (event.deltaMode ? 0.05 : event.ctrlKey ? 0.01 : 0.002)), ...at(event));
  }, { passive: false });

  byId("zoom-in").onclick = () => map.zoom(zoomStep);
  byId("zoom-out").onclick = () => map.zoom(1 / zoomStep);
  byId("zoom-fit").onclick = () => map.fit();
}

export function bindKeys(map, pick) {
  const commands = {
    "/": () => byId("search").focus(),
    "+": () => map.zoom(zoomStep),
    "=": () => map.zoom(zoomStep),
    "-": () => map.zoom(1 / zoomStep),
    0: () => map.fit(),
    Escape: () => pick(null),
  };
  document.onkeydown = (event) => {
    if (event.ctrlKey || event.metaKey || event.altKey || event.target.matches("input")) return;
    const onMap = event.target === map.canvas || event.target === document.body;
    const arrow = arrows[event.key];
    if (commands[event.key]) commands[event.key]();
    else if (onMap && arrow && event.shiftKey) map.pan(-arrow[0] * panStep, -arrow[1] * panStep);
    else if (onMap && arrow) step(map, arrow);
    else if (onMap && map.pointed && (event.key === "Enter" || event.key === " ")) pick(map.pointed);
    else return;
    event.preventDefault();
  };
}

// step points at the next node in a direction; sideways it keeps to its row.
function step(map, [dx, dy]) {
  const from = map.pointed?.links && map.pointed;
  let next = from || map.fabric.self || map.fabric.nodes[0];
  let nearest = Infinity;
  for (const node of from ? map.fabric.nodes : []) {
    const ahead = (node.x - from.x) * dx + (node.y - from.y) * dy;
    const aside = Math.abs(dx ? node.y - from.y : node.x - from.x);
    const cost = ahead + aside / 1000;
    if (ahead > 0 && !(dx && aside) && cost < nearest) [next, nearest] = [node, cost];
  }
  if (!next) return;
  map.canvas.focus({ preventScroll: true }); // or the next change of the view would drop the mark
  map.reveal(next);
  point(map, next);
}

export function bindSearch(map, pick) {
  const [input, list] = [byId("search"), byId("matches")];
  let active = 0;

  function update() {
    map.matches = map.fabric.search(input.value);
    const shown = map.matches.slice(0, maxMatches);
    active = (active + shown.length) % shown.length || 0;
    list.replaceChildren(...shown.map((node, i) => el("li", {
      id: `match-${i}`, role: "option", "aria-selected": i === active,
      onmousedown: (event) => { event.preventDefault(); choose(node); },
    }, node.name)));
    if (shown.length < map.matches.length || !shown.length) list.append(el("li.muted", count(map.matches.length, "match", "matches")));
    list.hidden = !input.value.trim();
    input.setAttribute("aria-expanded", !list.hidden);
    input.setAttribute("aria-activedescendant", shown.length ? `match-${active}` : "");
    map.redraw();
  }

  function choose(match) {
    const node = map.fabric.byId.get(match.id); // the fabric may have changed since
    map.canvas.focus();
    if (!node) return;
    map.reveal(node, true);
    pick(node);
  }

  input.oninput = () => { active = 0; update(); };
  input.onblur = () => { input.value = ""; update(); };
  input.onkeydown = (event) => {
    if (event.key === "Escape") map.canvas.focus();
    else if (event.key === "Enter" && map.matches.length) choose(map.matches[active]);
    else if (event.key === "ArrowDown" || event.key === "ArrowUp") { active += arrows[event.key][1]; update(); }
    else return;
    event.preventDefault();
  };
}
