// The daemon's drawing as a graph: nodes know their links, and links their ends a and b.

const portKey = (node, port, far) => JSON.stringify([node, port, far]);

export class Fabric {
  #byPort = new Map();

  constructor({ self, nodes, links } = { nodes: [], links: [] }) {
    this.nodes = nodes;
    this.links = links;
    this.byName = new Map(nodes.map((node) => [node.name, node]));
    this.byId = new Map(nodes.map((node) => [node.id, node]));
    this.self = this.byId.get(self);
    for (const node of nodes) node.links = [];
    for (const link of links) {
      link.a = this.byName.get(link.from);
      link.b = this.byName.get(link.to);
      link.a.links.push(link);
      link.b.links.push(link);
      this.#byPort.set(portKey(link.from, link.from_port, link.to), link);
      this.#byPort.set(portKey(link.to, link.to_port, link.from), link);
    }
    // A leaf or a reflector carries no transit either, but keeps its metrics.
    for (const node of nodes) {
      const working = node.links.filter((link) => link.state === "up" || link.state === "drained");
      if (node.state === "no-transit" && working.length && working.every((link) => link.state === "drained")) {
        node.state = "drained";
      }
    }
  }

  // node finds a node by its name or ID.
  node(word) {
    return this.byName.get(word) ?? this.byId.get(word);
  }

  // link finds a link by the port at either end.
  link(node, port, far) {
    return this.#byPort.get(portKey(node, port, far));
  }

  // search returns the nodes whose name or ID holds the text, the closest first.
  search(text) {
    const wanted = text.trim().toLowerCase();
    if (!wanted) return [];
    const rank = (name) => (name === wanted ? 0 : name.startsWith(wanted) ? 1 : 2);
    return this.nodes
      .filter((node) => node.name.toLowerCase().includes(wanted) || node.id.includes(wanted))
      .sort((a, b) => rank(a.name.toLowerCase()) - rank(b.name.toLowerCase()));
  }
}

export const isLink = (thing) => "a" in thing;

export const farEnd = (link, node) => (link.a === node ? link.b : link.a);

export const inTrouble = (thing) => thing.state !== "up" && thing.state !== "no-transit";

export function describe(thing) {
  if (!isLink(thing)) return thing.name;
  const far = thing.to_port ? `${thing.to}:${thing.to_port}` : thing.to;
  return `${thing.from}:${thing.from_port} ${thing.state === "one-way" ? "→" : "–"} ${far}`;
}
