/** Who takes part in a run. Each seed is about one protocol, on one deployment or a chain of them. */

import { inlineRoot } from "../../shared/apex/codec/content.ts";
import { HOUR, SECOND } from "../../shared/core/limits.ts";
import { putPeer } from "../../shared/core/mesh/routes.ts";
import { DEFAULT_SETTINGS, type Settings, type Tuning } from "../../shared/core/settings.ts";
import { Deployment } from "../world/deployment.ts";
import type { World } from "../world/world.ts";
import type { Actor } from "./actor.ts";
import { ApexActor, type ApexRole } from "./apex-actor.ts";
import { ApexFunction } from "./apex-function.ts";
import { ApexLedger } from "./apex-ledger.ts";
import type { Ledger } from "./ledger.ts";
import { Operator } from "./operator.ts";
import { Sender, Server } from "./wos-connectionless.ts";
import { Callee, Caller } from "./wos-connections.ts";
import { WosLedger } from "./wos-ledger.ts";

export interface Cast {
  readonly deployments: readonly Deployment[];
  readonly ledger: Ledger;
  readonly operator: Operator;
  /** They are there from the start to the end. */
  readonly regulars: readonly Actor[];
  /** They leave for good during the storm. */
  readonly rivals: readonly Actor[];
  /** They first come when the others have had all that they are owed. */
  readonly latecomers: readonly Actor[];
  /** Whether that is after more than SQS's 14 days. */
  readonly areWeeksLate: boolean;
  /** Whether several tabs share a recipient's endpoint. */
  readonly hasTabs?: boolean;
  /** The parts in a rolling restart, where there are servers to restart. */
  readonly restart?: Restart;
}

export interface Restart {
  readonly senders: readonly Actor[];
  readonly outgoing: readonly Server[];
  newServer(): Actor;
}

/** Mostly so small that a few dozen messages cross every internal boundary. */
function drawTuning({ random }: World): Tuning {
  const usual = DEFAULT_SETTINGS.tuning;
  if (random.chance(0.15)) return usual;
  return {
    windowEntries: random.pick([1, 2, 3, 6]),
    windowBytes: random.pick([500, usual.windowBytes]),
    batchEntries: random.pick([1, 2, usual.batchEntries]),
    pageItems: random.pick([1, 2, 5]),
    runMs: random.pick([30, 500, usual.runMs]),
  };
}

/** A full mailbox has its peer try again every minute, so it is not combined with weeks of absence. */
function drawSettings(world: World, areWeeksLate: boolean, hasPeers: boolean): Partial<Settings> {
  const { random } = world;
  return {
    tuning: drawTuning(world),
    maxAttempts: random.pick([1, 2, 3]),
    idleMailboxMs: random.pick([SECOND, HOUR]),
    ...(!areWeeksLate && random.chance(0.3) && { mailboxMessages: 4 }),
    ...(!hasPeers && random.chance(0.15) && { mailboxesPerSender: 1 }),
  };
}

export async function chain(
  world: World,
  areWeeksLate: boolean,
  handled?: string,
  more?: Partial<Settings>,
): Promise<[near: Deployment, far: Deployment, all: Deployment[]]> {
  const length = world.random.pick([1, 1, 1, 2, 2, 3]);
  const settings = drawSettings(world, areWeeksLate, length > 1);
  const all = ["a", "b", "c"].slice(0, length).map((letter) => {
    const domain = `${letter}.example`;
    const messageHandlers = handled ? [{ address: `${handled}@${domain}`, functionArn: handled }] : [];
    return new Deployment(world, domain, { ...settings, messageHandlers, ...more });
  });
  for (const [index, deployment] of all.entries()) {
    for (const beyond of [all.slice(0, index).reverse(), all.slice(index + 1)]) {
      const [peer] = beyond;
      if (!peer) continue;
      const { domain } = peer;
      deployment.neighbours.set(domain, peer);
      const urls = { apexUrl: `wss://${domain}/apex`, wosUrl: `wss://${domain}/wos` };
      await putPeer(deployment, deployment.domain, {
        domain,
        ...urls,
        token: "-",
        trusted: true,
        routes: beyond.map((each) => each.domain),
      });
    }
  }
  world.count(`deployments${all.length}`);
  return [all[0] as Deployment, all.at(-1) as Deployment, all];
}

export async function apexCast(world: World): Promise<Cast> {
  const { random } = world;
  const hasLatecomer = random.chance(0.4);
  const areWeeksLate = hasLatecomer && random.chance(0.4);
  const hasFunction = random.chance(0.25);
  const [near, far, deployments] = await chain(world, areWeeksLate, hasFunction ? "dino" : undefined);
  const ledger = new ApexLedger(world, far.settings);
  const handled = hasFunction ? [`dino@${far.domain}`] : [];
  for (const address of handled) {
    const dino = new ApexFunction(world, far, (data, attempt, endpoint) =>
      ledger.handling(Number(inlineRoot(data)?.text), attempt, endpoint),
    );
    far.onLaunch = (event) => dino.launch(event);
    ledger.noteFunction(address);
  }
  const [fred, barney, wilma, betty] = [
    `fred@${near.domain}`,
    `barney@${far.domain}`,
    `wilma@${far.domain}`,
    `betty@${far.domain}`,
  ];
  const actor = (deployment: Deployment, endpoint: string, role: Partial<ApexRole> = {}): Actor =>
    new ApexActor(world, ledger, { deployment, endpoint, recipients: [], rounds: 0, ...role });
  const sending = (...recipients: string[]): Partial<ApexRole> => ({
    recipients: [...recipients, ...handled, ...handled],
    rounds: random.between(1, 6),
  });
  const asks = random.chance(0.35) ? random.pick([fred, wilma]) : undefined;
  const [hasTabs, senderHasTabs] = [random.chance(0.3), random.chance(0.15)];
  const tabs = Array.from({ length: hasTabs ? random.between(1, 2) : 0 }, () =>
    actor(far, barney, { shares: true, isSound: random.chance(0.5) }),
  );
  return {
    deployments,
    ledger,
    areWeeksLate,
    hasTabs,
    operator: new Operator(world, far, ledger, hasLatecomer && random.chance(0.25) ? betty : undefined),
    regulars: [
      actor(near, fred, {
        ...(hasLatecomer ? sending(barney, betty, betty) : sending(barney)),
        shares: senderHasTabs,
      }),
      actor(far, barney, { asks, shares: hasTabs }),
      actor(far, wilma, sending(barney)),
      ...tabs,
      ...(senderHasTabs ? [actor(near, fred, { shares: true })] : []),
    ],
    rivals: random.chance(0.4) ? [actor(far, barney, { evicts: random.chance(0.7) })] : [],
    latecomers: hasLatecomer ? [actor(far, betty)] : [],
  };
}

export async function wosCast(world: World): Promise<Cast> {
  const { random } = world;
  const isLate = random.chance(0.2);
  const areWeeksLate = isLate && random.chance(0.6);
  const [near, far, deployments] = await chain(world, areWeeksLate);
  const [alpha, beta, gamma] = [`alpha.${near.domain}`, `beta.${far.domain}`, `gamma.${far.domain}`];
  const ledger = new WosLedger(world, far.settings);
  const common = { deployments, ledger, operator: new Operator(world, far, ledger) };
  if (random.chance(0.35)) {
    const regulars = [new Caller(world, near, alpha, beta), new Callee(world, far, beta)];
    return { ...common, regulars, rivals: [], latecomers: [], areWeeksLate: false };
  }
  const server = (): Server => new Server(world, far, beta, ledger);
  const senders = [new Sender(world, near, alpha, ledger, beta), new Sender(world, far, gamma, ledger, beta)];
  const servers = random.chance(0.15) ? [server(), server()] : [server()];
  return {
    ...common,
    areWeeksLate,
    regulars: isLate ? senders : [...senders, ...servers],
    restart: { senders, outgoing: servers, newServer: server },
    rivals: random.chance(0.35) ? [server()] : [],
    latecomers: isLate ? servers : [],
  };
}
