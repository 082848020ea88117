/**
 * The id of a MSG from the relay says what its answer means, so that an answer which changes nothing costs no
 * storage call. Clients treat it as opaque up to a `~`, which is followed by the attempt, by `p` for the
 * priority lane, by `k` for a kept answer, or by `n` for a notice, which wants no answer.
 */

import { attemptOf, firstIdOf, type LaneName } from "../../core/mailbox/index.ts";
import { digest } from "../../core/values/digest.ts";

/** An entry of a mailbox. */
export interface HeldId {
  readonly kind: "held";
  readonly mailbox: string;
  readonly lane: LaneName;
  readonly entry: string;
}

export type DeliveryId =
  /** Nothing is stored. `socket` tells whose it is. */
  | {
      readonly kind: "plain";
      readonly socket: string;
      readonly copy: string;
      readonly mark?: "kept" | "notice";
      /** An answer shows that a shared tab is alive. The SDK gives one only if it is `demanded`. */
      readonly signOfLife?: "welcome" | "demanded";
    }
  /** Only an outcome is stored. */
  | { readonly kind: "watched"; readonly mailbox: string; readonly copy: string }
  | HeldId;

/**
 * The letter is `p` for plain, `w` for watched, `h` for held, `b` for both held and watched, and `r` for a roll call,
 * which demands a sign of life. Where one is merely welcome, the socket's tag is followed by `WELCOME_MARK`.
 */
const SHAPE = /^([pwhbr])([\w-]+)\.([\w-]+)(?:~([pkn]|[1-9]\d{0,8}))?$/;
const WATCHED_MARK = "~";
const WELCOME_MARK = "-tab";

export function socketTag(connection: string): string {
  return digest(connection).slice(0, 8);
}

export function formatDeliveryId(id: DeliveryId): string {
  if (id.kind === "plain") {
    const letter = id.signOfLife === "demanded" ? "r" : "p";
    const scope = id.socket + (id.signOfLife === "welcome" ? WELCOME_MARK : "");
    return `${letter}${scope}.${id.copy}${id.mark ? `~${id.mark[0]}` : ""}`;
  }
  if (id.kind === "watched") return `w${id.mailbox}.${id.copy}`;
  const { copy, watched } = readEntryId(id.entry);
  const attempt = attemptOf(id.entry);
  const suffix = id.lane === "priority" ? "~p" : attempt > 1 ? `~${attempt}` : "";
  return `${watched ? "b" : "h"}${id.mailbox}.${copy}${suffix}`;
}

export function parseDeliveryId(text: string): DeliveryId | undefined {
  const [, letter, scope = "", copy = "", suffix] = SHAPE.exec(text) ?? [];
  if (letter === "p" || letter === "r") {
    const socket = scope.slice(0, 8);
    if (letter === "p" && scope === socket + WELCOME_MARK)
      return { kind: "plain", socket, copy, signOfLife: "welcome" };
    if (scope.length !== 8) return undefined;
    return { kind: "plain", socket, copy, signOfLife: letter === "r" ? "demanded" : undefined };
  }
  if (!/^a.{20}$/.test(scope) || suffix === "k" || suffix === "n") return undefined;
  if (letter === "w") return { kind: "watched", mailbox: scope, copy };
  const first = entryId(copy, letter === "b");
  if (suffix === "p") return { kind: "held", mailbox: scope, lane: "priority", entry: first };
  return { kind: "held", mailbox: scope, lane: "main", entry: suffix ? `${first}.${suffix}` : first };
}

/** A mailbox entry's id also says whether the copy may have an outcome to settle. */
export function entryId(copy: string, watched: boolean): string {
  return watched ? WATCHED_MARK + copy : copy;
}

export function readEntryId(entry: string): { copy: string; watched: boolean } {
  const watched = entry.startsWith(WATCHED_MARK);
  return { copy: firstIdOf(entry).slice(watched ? 1 : 0), watched };
}
