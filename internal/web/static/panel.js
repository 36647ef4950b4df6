// The side panel: an overview, or what is picked with the daemon's answer about it.

import { count, el, number } from "./dom.js";
import { describe, farEnd, inTrouble } from "./fabric.js";

const maxRows = 200;

// Controls have a data-key, by which they keep the focus through an update.
const button = (key, onclick, ...children) => el("button", { "data-key": key, onclick }, children);
const badge = (state) => el(`span.badge.${state}`, state);
const verdict = (tone, words) => el(`p.verdict.${tone}`, words);
const facts = (...pairs) => el("dl", pairs.filter(Boolean).map(([name, value]) => [el("dt", name), el("dd", value)]));
const missing = (thing) => thing.missing_since && ["Withdrawn", new Date(thing.missing_since).toLocaleString()];

// chain joins names so that a line breaks between them, not at a hyphen within one.
const chain = (names, separator) => names.map((name, i) => [i > 0 && separator, el("span.word", name)]);

function title(words, actions, ...extras) {
  const close = button("close", () => actions.select({}), "×");
  close.ariaLabel = close.title = "Clear (Esc)";
  return el("div.title", el("h2", words), extras, close);
}

function rows(things, actions, label = (thing) => chain(describe(thing).split(" "), " ")) {
  const row = (thing) => {
    const control = button(describe(thing), () => actions.open(thing), el("span", label(thing)), badge(thing.state));
    control.onmouseenter = control.onfocus = () => actions.highlight(thing);
    control.onmouseleave = control.onblur = () => actions.highlight(null);
    return el("li", control);
  };
  return [el("ul.rows", things.slice(0, maxRows).map(row)), more(things.length - maxRows)];
}

const more = (n) => n > 0 && el("p.muted", `and ${number(n)} more`);

export function overview(fabric, actions) {
  const trouble = [...fabric.nodes, ...fabric.links].filter(inTrouble);
  const counted = fabric.nodes.filter((node) => "prefixes" in node);
  const tile = (value, words) => el("li", el("strong", value), words);
  const tally = (things, noun) => [...Map.groupBy(things.filter(inTrouble), (thing) => thing.state)]
    .map(([state, those]) => `${count(those.length, noun)} ${state}`);
  const tone = trouble.some((thing) => thing.state !== "drained") ? "bad" : "worse";
  const keys = (...names) => names.flatMap((name) => [el("kbd", name), " "]);
  return [
    el("h2", "Fabric"),
    el("ul.tiles",
      tile(number(fabric.nodes.length), "nodes"),
      tile(number(fabric.links.length), "links"),
      tile(counted.length ? number(counted.reduce((sum, node) => sum + node.prefixes, 0)) : "…", "prefixes")),
    trouble.length ? verdict(tone, [...tally(fabric.nodes, "node"), ...tally(fabric.links, "link")].join(", "))
      : fabric.links.length ? verdict("good", "Every node and link is up")
        : verdict("worse", "No links yet; “bgpspf doctor” says why"),
    rows(trouble, actions),
    el("h3", "Ask"),
    el("p", "Pick a node or a link to preview its failure. Pick a second node to see the paths between the two."),
    el("p.muted", "Nothing here changes the fabric."),
    el("h3", "Keys"),
    facts(
      [keys("/"), "find a node"],
      [keys("←", "↑", "↓", "→"), "move; with Shift, pan"],
      [keys("Enter", "Esc"), "pick, clear"],
      [keys("+", "-", "0"), "zoom, fit"]),
  ];
}

export function nodeDetails(node, draining, answer, actions) {
  const mode = (words, key, on) =>
    el("button", { "data-key": key, "aria-pressed": on, onclick: () => actions.select({ [key]: node.name }) }, words);
  const input = el("input", { "data-key": "to", placeholder: "Node or address", "aria-label": "Destination", spellcheck: false });
  const trace = (event) => {
    event.preventDefault();
    if (input.value.trim()) actions.select({ from: node.name, to: input.value.trim() });
  };
  const links = node.links.toSorted((a, b) => inTrouble(b) - inTrouble(a));
  return [
    title(node.name, actions, badge(node.state)),
    facts(["AS / router ID", node.id], "prefixes" in node && ["Prefixes", number(node.prefixes)], missing(node)),
    node.state !== "down" && [
      el("h3", "Paths: pick a second node, or type"),
      el("form.ask", { onsubmit: trace }, input, el("button", "Trace")),
      el("h3", "Preview"),
      el("div.ask", mode("If it fails", "node", !draining), mode("If it is drained", "drain", draining)),
      answered(answer, outcome, actions),
    ],
    el("h3", count(links.length, "link")),
    rows(links, actions, (link) => [farEnd(link, node).name, " ", el("code.muted", link.a === node ? link.from_port : link.to_port)]),
  ];
}

const linkNotes = {
  down: () => "It carries no traffic.",
  "one-way": (link) => `${link.from} announces it, but ${link.to} announces nothing that matches, so it carries no traffic.`,
  drained: () => "Its metric is raised, so it is used only where there is no other way.",
};

export function linkDetails(link, answer, actions) {
  const end = (name, port, metric) => el("li", el("strong", name), el("code.muted", port ? `${port}, metric ${number(metric)}` : "not announced"));
  return [
    title(chain([link.from, link.to], " – "), actions, badge(link.state)),
    el("ul.cards", end(link.from, link.from_port, link.metric), end(link.to, link.to_port, link.reverse_metric)),
    link.missing_since && facts(missing(link)),
    linkNotes[link.state] && verdict(link.state, linkNotes[link.state](link)),
    answer && [el("h3", "If it fails"), answered(answer, outcome, actions)],
  ];
}

export function pathDetails(from, to, answer, actions) {
  const reverse = to.node && button("reverse", () => actions.select({ from: to.name, to: from.name }), "⇄");
  if (reverse) reverse.ariaLabel = reverse.title = "The other direction";
  return [title(chain([from.name, to.name], " → "), actions, reverse), answered(answer, paths, actions)];
}

export const absent = (words, actions) => [title("Not in the fabric", actions), el("p", `This node has not heard of ${words}.`)];

function answered(answer, render, actions) {
  if (!answer.result && !answer.error) return el("p.muted", "Working it out…");
  if (answer.error) return [verdict("bad", answer.error), button("again", actions.askAgain, "Ask again")];
  return [answer.outdated && el("p.muted", "The fabric has changed; updating…"), el("div", { id: "answer" }, render(answer.result))];
}

function paths(trace) {
  const path = (steps) => el("li",
    chain([trace.from, ...steps.map((step) => step.to)], " → "),
    steps.length > 0 && el("span.muted", "ports ", chain(steps.map((step) => step.from_port), ", ")));
  return [
    trace.reachable
      ? verdict("good", `${count(trace.path_count, "equal-cost path")}, metric ${number(trace.hops[0].metric)}`)
      : verdict("bad", "Unreachable"),
    trace.hops[0].prefix && facts(["Longest match", el("code", trace.hops[0].prefix)]),
    trace.reasons.map((reason) => el("p", reason)),
    el("ol.cards", trace.paths.map(path)),
    more(trace.path_count - trace.paths.length),
  ];
}

const harms = {
  unreachable: "Unreachable",
  gone: "Gone with the node",
  longer: "Longer paths",
  narrower: "Fewer equal-cost next hops",
};

function outcome(preview) {
  const some = (items, total) => {
    const shown = items.slice(0, 3);
    return shown.join(", ") + (total > shown.length ? ` and ${number(total - shown.length)} more` : "");
  };
  const impact = (i) => el("li",
    el("code", some(i.prefixes, i.prefix_count)),
    el("span.muted", `at ${some(i.origins, i.origin_count)}`),
    el("span.muted", `from ${some(i.from, i.from_count)}`));
  const kinds = Object.keys(harms).filter((kind) => preview[kind].length);
  return [
    preview.unreachable.length ? verdict("bad", `Cuts off ${some(preview.cut_off, preview.cut_off.length)}`)
      : preview.gone.length ? verdict("worse", "Only its own prefixes become unreachable")
        : verdict("good", kinds.length || preview.engineered_count ? "Nothing becomes unreachable" : "No route changes"),
    kinds.map((kind) => [el("h4", harms[kind]), el("ul.cards", preview[kind].map(impact)), more(preview.omitted[kind])]),
    preview.engineered_count ? el("p.muted", `Engineered routes that change: ${number(preview.engineered_count)}`) : [],
  ];
}
