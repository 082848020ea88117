import type { Principal } from "../identity/tokens.ts";
import type { Api } from "../ports.ts";

/** A client that reconnects names itself, and so need not wait until its old socket is found dead. */
export interface Instance {
  /** A digest of the `instance` that it connected with. */
  readonly id: string;
  readonly connectedAt: number;
}

/** Whether `next` is a later connection of the same client as `previous`. */
export function succeeds(next: Instance | undefined, previous: Instance | undefined): boolean {
  return next !== undefined && next.id === previous?.id && next.connectedAt > previous.connectedAt;
}

/** One authenticated WebSocket. */
export interface Session {
  readonly api: Api;
  readonly connection: string;
  readonly principal: Principal;
  /** Whether the client takes several parts in one message. */
  readonly batch: boolean;
  /** Whether the client keeps the rules that let the relay do less for it. docs/reference/apex.md has them. */
  readonly lean?: boolean;
  /** Whether an `error` to this client may have attributes that the DTD lacks: its reason, and when to retry. */
  readonly wantsReasons?: boolean;
  readonly instance?: Instance;
}

/** A message's invocation has left the rest of it, in this many pieces, to another. */
export interface RemainderEvent {
  readonly type: "remainder";
  readonly session: Session;
  readonly id: string;
  readonly pieces: number;
}

export type SessionEvent =
  | RemainderEvent
  | { readonly type: "connect"; readonly session: Session }
  | { readonly type: "message"; readonly session: Session; readonly text: string }
  | { readonly type: "disconnect"; readonly session: Session; readonly code?: number };

/** Clients typing by hand end it with a new line. */
export function isPing(text: string): boolean {
  return /^PING\s*$/.test(text);
}
