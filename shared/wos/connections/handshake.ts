/** The life of one end of a connection (the paper's section 3.3), as a table. No I/O. */

export type State =
  /** We have asked for the connection; we have been asked for it. */
  | "calling"
  | "ringing"
  | "open"
  /** We have sent `!!`; the peer has. */
  | "closing"
  | "peer-closing"
  /** Nothing more will come. The queue stays until its last message has been read. */
  | "closed"
  /** We have given up, and the peer is yet to be told. */
  | "abandoned"
  | "removed";

export type Event =
  | "accept"
  | `send-${"data" | "request" | "acknowledge"}`
  | `receive-${"accept" | "reject" | "broken" | "data" | "request" | "acknowledge"}`;

/**
 * An event that is missing from a row is refused. One that leads back to its own state is a repeat after a
 * lost answer, or harmless. An end can be abandoned in any state.
 * When both ends send `!!` at once, each takes the other's as agreement.
 */
const NEXT: Readonly<Record<State, Partial<Record<Event, State>>>> = {
  calling: { "receive-accept": "open", "receive-reject": "abandoned" },
  ringing: { accept: "open" },
  open: {
    accept: "open",
    "receive-accept": "open",
    "send-data": "open",
    "receive-data": "open",
    "send-request": "closing",
    "receive-request": "peer-closing",
    "receive-broken": "closed",
  },
  closing: {
    "send-request": "closing",
    "receive-accept": "closing",
    "receive-data": "closing",
    "receive-request": "closed",
    "receive-acknowledge": "closed",
    "receive-broken": "closed",
  },
  "peer-closing": {
    "send-data": "peer-closing",
    "receive-data": "peer-closing",
    "receive-request": "peer-closing",
    "send-request": "closed",
    "send-acknowledge": "closed",
    "receive-broken": "closed",
  },
  closed: {
    "send-request": "closed",
    "send-acknowledge": "closed",
    "receive-request": "closed",
    "receive-acknowledge": "closed",
    "receive-broken": "closed",
  },
  abandoned: {},
  removed: {},
};

export function nextState(state: State, event: Event): State | undefined {
  return NEXT[state][event];
}

export function hasEnded(state: State): boolean {
  return state === "abandoned" || state === "removed";
}

/** Why a call was refused, to follow "the connection". */
export const CONDITIONS: Readonly<Record<State, string>> = {
  calling: "has not been accepted yet",
  ringing: "has not been accepted yet",
  open: "is open, and the peer has not asked to close it",
  closing: "is closing at this end's request",
  "peer-closing": "is closing at the peer's request",
  closed: "is closed",
  abandoned: "has ended",
  removed: "has ended",
};
