// What is picked, the question that follows from it, and keeping map and panel in step.
//
// The selection lives in the address, so a view can be shared: #node=N, #drain=N,
// #from=N&to=N-OR-ADDRESS, or #link=N&port=P&far=N.

import { bindKeys, bindPointer, bindSearch, point } from "./controls.js";
import { ask, follow } from "./daemon.js";
import { byId, el } from "./dom.js";
import { Fabric, isLink } from "./fabric.js";
import { FabricMap } from "./map.js";
import * as panel from "./panel.js";
import { bindTheme } from "./theme.js";

// When the fabric changes, a question waits so many times as long as it took before it is repeated.
const answerRest = 3;

export const map = new FabricMap(byId("map"));
let selection = readAddress();
let answer = {}; // {result or error, restUntil, outdated}; empty while there is none
let asking = null; // aborts the question under way
let resting = 0; // the timer that repeats it
let lostAt = null;

function readAddress() {
  return Object.fromEntries(new URLSearchParams(location.hash.slice(1)));
}

// subject resolves the selection in the current fabric.
function subject() {
  const { fabric } = map;
  const { from, to, link, port, far, node, drain } = selection;
  const name = from ?? link ?? node ?? drain;
  if (name === undefined) return { render: () => panel.overview(fabric, actions) };
  const found = link ? fabric.link(link, port, far) : fabric.node(name);
  if (!found) return { render: () => panel.absent(link ? `${link}:${port}` : name, actions) };

  if (from && to) {
    const target = fabric.node(to);
    return {
      looks: [found, target].filter(Boolean).map((end) => [end, "picked"]),
      question: ["path", { from: found.id, to: target?.id ?? to }],
      render: () => panel.pathDetails(found, { name: target?.name ?? to, node: target }, answer, actions),
    };
  }
  if (link) {
    const carries = found.state === "up" || found.state === "drained";
    return {
      caption: carries && "Preview: if this link fails",
      looks: carries ? [[found, "failing"]] : [[found.a, "path"], [found.b, "path"]],
      question: carries && ["what-if", { "fail-port": `${found.a.id}:${found.from_port}` }],
      render: () => panel.linkDetails(found, carries && answer, actions),
    };
  }
  const alive = found.state !== "down";
  const preview = drain ? "draining" : "failing";
  return {
    node: found,
    caption: alive && `Preview: if ${found.name} ${drain ? "is drained" : "fails"}`,
    looks: [[found, preview], ...found.links.filter((l) => l.state === "up").map((l) => [l, preview])],
    question: alive && ["what-if", { [drain ? "drain" : "fail-node"]: found.id }],
    render: () => panel.nodeDetails(found, Boolean(drain), answer, actions),
  };
}

function selectionOf(thing) {
  return isLink(thing) ? { link: thing.from, port: thing.from_port, far: thing.to } : { node: thing.name };
}

// pick takes a second node as the end of a path, and the same node again as none.
function pick(thing) {
  const first = subject().node;
  if (!thing || thing === first) actions.select({});
  else if (first && first.state !== "down" && !isLink(thing)) actions.select({ from: first.name, to: thing.name });
  else actions.select(selectionOf(thing));
}

const actions = {
  select(next) {
    const hash = String(new URLSearchParams(next));
    if (hash !== location.hash.slice(1)) history.pushState(null, "", hash ? `#${hash}` : location.pathname);
    adopt(next);
  },
  open(thing) {
    map.pointed = null; // its row is about to go
    if (!isLink(thing)) map.reveal(thing, true);
    actions.select(selectionOf(thing));
  },
  highlight(thing) {
    map.pointed = thing;
    map.redraw();
  },
  askAgain: () => adopt(selection),
};

function adopt(next) {
  selection = next;
  answer = {};
  byId("panel").scrollTop = 0;
  askQuestion();
  render();
}

async function askQuestion() {
  clearTimeout(resting);
  asking?.abort();
  asking = null;
  const { question } = subject();
  if (!question) {
    answer = {};
    return;
  }
  const mine = (asking = new AbortController());
  const [started, about] = [performance.now(), map.fabric];
  const reply = await ask(...question, mine.signal);
  if (asking !== mine) return;
  asking = null;
  const now = performance.now();
  answer = { ...reply, restUntil: reply.result ? now + answerRest * (now - started) : now };
  if (about !== map.fabric) refreshAnswer();
  render();
}

function refreshAnswer() {
  if (asking) return;
  const rest = (answer.restUntil ?? 0) - performance.now();
  if (rest <= 0) return askQuestion();
  answer.outdated = true;
  clearTimeout(resting);
  resting = setTimeout(() => askQuestion().then(render), rest);
}

function emphasisOf({ looks: picked = [], question }) {
  const [looks, reversed] = [new Map(), new Set()];
  const { hops = [], cut_off: cutOff = [] } = (question && answer.result) || {};
  for (const hop of hops) {
    looks.set(map.fabric.node(hop.node), hop.delivered ? "picked" : "path");
    for (const step of hop.next) {
      const link = map.fabric.link(step.from, step.from_port, step.to);
      looks.set(link, "path");
      if (link?.from !== step.from) reversed.add(link);
    }
  }
  for (const name of cutOff) looks.set(map.fabric.node(name), "cut-off");
  for (const [thing, look] of picked) looks.set(thing, look);
  looks.delete(undefined); // an answer can be newer or older than the drawing
  return { looks, reversed, dim: picked.length > 0 };
}

function render() {
  const current = subject();
  map.emphasis = emphasisOf(current);
  map.redraw();
  byId("caption").textContent = current.caption || "";

  const aside = byId("panel");
  const focused = aside.contains(document.activeElement) && document.activeElement;
  const typed = aside.querySelector("input")?.value ?? "";
  aside.replaceChildren(el("div", current.render()));
  if (!focused) return;
  const same = [...aside.querySelectorAll("[data-key]")].find((control) => control.dataset.key === focused.dataset.key);
  if (same?.matches("input")) same.value = typed;
  (same ?? aside).focus({ preventScroll: true });
}

function showContact(problem) {
  lostAt = problem ? lostAt ?? new Date() : null;
  document.body.classList.toggle("offline", Boolean(problem));
  const [status, banner] = [byId("status"), byId("banner")];
  const words = problem ? `Not live since ${lostAt.toLocaleTimeString()}: ${problem}. This is the last known state. Retrying…` : "";
  if (banner.textContent === words && status.className) return; // or a screen reader repeats it
  status.textContent = problem ? "Offline" : "Live";
  status.className = problem ? "bad" : "good";
  banner.textContent = words;
  banner.hidden = !problem;
}

bindTheme(map);
bindPointer(map, pick);
bindKeys(map, pick);
bindSearch(map, pick);
onpopstate = () => adopt(readAddress());
follow({
  onContact: () => showContact(null),
  onLoss: showContact,
  onFabric(drawing) {
    map.show(new Fabric(drawing));
    point(map, map.pointed && document.activeElement === map.canvas ? map.pointed : null);
    const self = map.fabric.self?.name;
    byId("self").textContent = self ? `as seen from ${self}` : "";
    document.title = self ? `${self} · bgpspf` : "bgpspf";
    refreshAnswer();
    render();
  },
});
