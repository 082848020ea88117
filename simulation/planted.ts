/** Faults to plant in the real code, each of which the checks must catch. They show that the checks can fail. */

export interface PlantedFault {
  readonly name: string;
  /** The guarantee that it breaks. */
  readonly guarantee: number;
  readonly file: string;
  readonly right: string;
  readonly wrong: string;
}

export const PLANTED_FAULTS: readonly PlantedFault[] = [
  {
    name: "ok before the store",
    guarantee: 1,
    file: "shared/core/mailbox/hold.ts",
    right: "await context.queues.send(",
    wrong: "((...call) => context.later.add(() => context.queues.send(...call)))(",
  },
  {
    name: "nothing is moved out of SQS before its 14 days",
    guarantee: 1,
    file: "shared/core/mailbox/hold.ts",
    right: "SHELVE_AFTER_MS = 12 * DAY",
    wrong: "SHELVE_AFTER_MS = 15 * DAY",
  },
  {
    name: "new data goes straight to a reader who is behind",
    guarantee: 2,
    file: "shared/apex/relay/deliver.ts",
    right: "!held && record.reader && record.behind",
    wrong: "false",
  },
  {
    name: "the deadline is not stored with held data",
    guarantee: 2,
    file: "shared/apex/relay/deliver.ts",
    right: "expiresAt: copy.expiresAt",
    wrong: "expiresAt: undefined",
  },
  {
    name: "an outcome is closed before its report is stored",
    guarantee: 3,
    file: "shared/apex/services/report/outcomes.ts",
    right: "!outcome.asks.held && closing(settledAt)",
    wrong: "closing(settledAt)",
  },
  {
    name: "no epoch check when a reader leaves",
    guarantee: 4,
    file: "shared/core/mailbox/readers.ts",
    right: 'const mine: Clause = ["epoch", "=", epoch]',
    wrong: 'const mine: Clause = ["epoch", "present"]',
  },
  {
    name: "an idle mailbox keeps its queue",
    guarantee: 5,
    file: "shared/core/mailbox/alarm.ts",
    right: "await queues.destroy(",
    wrong: "void (",
  },
];
