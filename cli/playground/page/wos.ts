/** The page's panel for WOS. */

import { connectWos, type Queue, type Triplet, type WosClient } from "../../../client/index.ts";
import { type Identity, identitiesOf, type Target } from "../target.ts";
import { DEMO_VERSION, shout } from "./demo-service.ts";
import { attempt, byId, describeError, element, field, onSubmit, prependBounded, setOptions } from "./dom.ts";
import type { FrameLog } from "./frames.ts";

const MAX_RESULTS = 50;
const CALL_MS = 15_000;

/** Searches and calls from any node, and the demo service on any node. Each connects when first used. */
export class WosPanel {
  readonly #nodes: readonly Identity[];
  readonly #frames: FrameLog;
  readonly #signal: AbortSignal;
  readonly #clients = new Map<string, Promise<WosClient>>();

  constructor(targets: readonly Target[], frames: FrameLog, signal: AbortSignal) {
    this.#nodes = targets.flatMap((target) => identitiesOf(target, "node"));
    this.#frames = frames;
    this.#signal = signal;
  }

  show(): void {
    const names = this.#nodes.map(({ name }) => name);
    setOptions("node", names);
    setOptions("hosts", names);
    field("version").value = DEMO_VERSION;
    field("host").value = "";
    byId("demo").replaceChildren(...names.map((name) => this.#demoSwitch(name)));
    byId("results").replaceChildren();
    onSubmit("find", "wos-alert", () => this.#find());
    onSubmit("call", "wos-alert", () => this.#call());
  }

  #demoSwitch(name: string): HTMLElement {
    const box = Object.assign(element("input"), { type: "checkbox", role: "switch" });
    let service: Queue | undefined;
    let changing = Promise.resolve();
    const apply = async (): Promise<void> => {
      if (box.checked === (service !== undefined)) return;
      if (service) {
        await service.unregister();
        service = undefined;
        return this.#say(`${name} no longer serves ${DEMO_VERSION}.`);
      }
      try {
        const client = await this.#client(name);
        service = await client.serve(DEMO_VERSION, shout(client));
        this.#say(`${name} serves ${DEMO_VERSION}.`);
      } catch (error) {
        box.checked = false;
        throw error;
      }
    };
    box.onchange = () => {
      changing = changing.then(() => attempt(byId("wos-alert"), apply));
    };
    return element("label", "check", box, name);
  }

  async #find(): Promise<void> {
    const version = field("version").value;
    const client = await this.#client(field("node").value);
    const servers = await busy("Searching…", client.find(version, { fresh: true }));
    if (servers[0]) field("host").value = servers[0];
    this.#say(servers[0] ? `Found ${version} on ${servers.join(", ")}.` : `No node serves ${version}.`);
  }

  async #call(): Promise<void> {
    const [host, version, name] = [
      field("host").value.trim(),
      field("version").value,
      field("command").value,
    ];
    const data = parseData(field("data").value);
    const client = await this.#client(field("node").value);
    const uploads = [...(field("file").files ?? [])].map((file) => client.upload(file.name, file));
    const files = await busy("Uploading…", Promise.all(uploads));
    const reply = await busy(
      "Calling…",
      client.call(host, version, { name, data, files }, { timeout: CALL_MS }),
    );
    this.#say(
      `${host} replied to ${name}:`,
      ...reply.triplets.slice(1).map((each) => tripletView(client, each)),
    );
  }

  #say(text: string, ...details: HTMLElement[]): void {
    prependBounded(byId("results"), element("li", "", text, ...details), MAX_RESULTS);
  }

  #client(name: string): Promise<WosClient> {
    const client = this.#clients.get(name) ?? this.#connect(name);
    this.#clients.set(name, client);
    client.catch(() => this.#clients.delete(name));
    return client;
  }

  async #connect(name: string): Promise<WosClient> {
    const node = this.#nodes.find((each) => each.name === name);
    if (!node) throw new Error("WOS takes a node's token. Add one under Change stack.");
    const client = await connectWos({ url: node.url, token: node.token, signal: this.#signal });
    this.#signal.addEventListener("abort", () => client.close());
    client.on("frame", (frame) => this.#frames.add(name, frame));
    client.on("error", (error) => {
      if (!this.#signal.aborted) byId("wos-alert").textContent = `${name}: ${describeError(error)}`;
    });
    return client;
  }
}

function busy<T>(activity: string, work: Promise<T>): Promise<T> {
  const status = byId("wos-status");
  status.textContent = activity;
  return work.finally(() => status.replaceChildren());
}

function parseData(text: string): Record<string, string> {
  const lines = text.split("\n").filter((line) => line.trim() !== "");
  return Object.fromEntries(
    lines.map((line) => {
      const [, name, value = ""] = /^([^=]+)=(.*)$/s.exec(line) ?? [];
      if (!name) throw new Error(`Write data as name=value, one a line, not as "${line}".`);
      return [name.trim(), value];
    }),
  );
}

function tripletView(client: WosClient, triplet: Triplet): HTMLElement {
  const { type, name, value } = triplet;
  if (type !== "FILE") return element("pre", "", `${type} ${name} = ${value}`);
  const button = element("button", "", `Save ${name}`);
  button.onclick = () =>
    attempt(byId("wos-alert"), async () => {
      // With a type that browsers render, a stranger's file could run as this page.
      const file = new Blob([await client.download(triplet)], { type: "application/octet-stream" });
      const link = Object.assign(element("a"), { href: URL.createObjectURL(file), download: name });
      link.click();
      URL.revokeObjectURL(link.href);
    });
  return button;
}
