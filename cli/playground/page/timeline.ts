/** The page's list of datagrams, each with the reports about it. */

import type { Report, Tracking, TrackOptions } from "../../../client/index.ts";
import { byId, describeError, element, prependBounded, timeOfDay } from "./dom.ts";

const MAX_DATAGRAMS = 100;

type Tone = "passed" | "waiting" | "good" | "bad";

export interface Datagram {
  readonly from: string;
  readonly to: string;
  readonly text: string;
  readonly options: TrackOptions;
}

/** One datagram, and what has been heard of it. */
class Journey {
  readonly view: HTMLElement;
  readonly #began = performance.now();
  readonly #state = element("span", "badge", "sending");
  readonly #steps = element("ol", "steps");
  #ended = false;

  constructor({ from, to, text, options }: Datagram) {
    const title = element("strong", "", `${from} → ${to}`);
    this.view = element(
      "li",
      "journey",
      element("div", "row", title, this.#state),
      element("p", "content", text),
      element("p", "quiet", [timeOfDay(), ...termsOf(options)].join(" · ")),
      this.#steps,
    );
  }

  accepted(relay: string): void {
    this.#step("passed", "ok", relay, "accepted it");
    this.#show("waiting", "waiting");
  }

  refused(error: unknown): void {
    this.#step("bad", "ERR", "", describeError(error));
    this.#show("bad", "not sent");
  }

  reported({ code, relay, text, final }: Report): void {
    const [tone, state, meaning] = readingOf(code, final);
    this.#step(tone, String(code), relay, code >= 400 && text ? text : meaning);
    this.#show(tone, state);
  }

  #step(tone: Tone, code: string, relay: string, meaning: string): void {
    const elapsed = `+${((performance.now() - this.#began) / 1000).toFixed(2)} s`;
    const what = element("span", "", element("b", "", relay), " ", meaning);
    this.#steps.append(
      element("li", tone, element("code", "", code), what, element("span", "quiet", elapsed)),
    );
  }

  /** Relays report independently, so a hop's report may come after the outcome. */
  #show(tone: Tone, state: string): void {
    if (this.#ended) return;
    this.#ended = tone === "good" || tone === "bad";
    this.#state.className = `badge ${tone}`;
    this.#state.textContent = state;
  }
}

function readingOf(code: number, final: boolean): [tone: Tone, state: string, meaning: string] {
  if (code === 350) return ["waiting", "delayed", "has not delivered it yet"];
  if (code !== 250) return ["bad", "not delivered", "gave up"];
  return final ? ["good", "delivered", "delivered it"] : ["passed", "on its way", "passed it on"];
}

function termsOf({ hold, trace, deadline, reportAfter }: TrackOptions): string[] {
  return [
    hold ? "hold" : "best effort",
    deadline && `deadline ${deadline / 1000} s`,
    reportAfter && `notice after ${reportAfter / 1000} s`,
    trace && "trace",
  ].filter((term) => typeof term === "string");
}

/** Matches reports by transID rather than by promise, so that those held for a detached sender count too. */
export class Timeline {
  readonly #list = byId("timeline");
  readonly #journeys = new Map<number, Journey>();
  /** A report can overtake the `ok` that tells us its transID. */
  #early: Report[] = [];
  #sending = 0;

  constructor() {
    this.#list.replaceChildren();
  }

  async follow(datagram: Datagram, sending: Promise<Tracking>): Promise<void> {
    const journey = new Journey(datagram);
    prependBounded(this.#list, journey.view, MAX_DATAGRAMS);
    for (const [transID, { view }] of this.#journeys) if (!view.isConnected) this.#journeys.delete(transID);
    this.#sending++;
    try {
      const { transID } = await sending;
      this.#journeys.set(transID, journey);
      journey.accepted(datagram.from.split("@").at(-1) ?? "");
      for (const report of this.#early) if (report.transID === transID) journey.reported(report);
    } catch (error) {
      journey.refused(error);
    } finally {
      if (--this.#sending === 0) this.#early = [];
    }
  }

  report(report: Report): void {
    const journey = this.#journeys.get(report.transID);
    if (journey) journey.reported(report);
    else if (this.#sending > 0) this.#early.push(report);
  }
}
