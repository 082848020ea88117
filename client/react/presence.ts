/** The hook for presence. */

import { domainOf } from "../../shared/core/values/address.ts";
import { canonical } from "../apex/datagram.ts";
import type { ApexError, Endpoint, PresenceState } from "../index.ts";
import { untilAnswered } from "./retrying.ts";
import { Store } from "./store.ts";
import { useStore, useSubscription } from "./subscription.ts";

/** It is empty until the first answer, so `online` is true, false or not known. */
export interface PresenceView extends Partial<PresenceState> {
  /** Why it cannot be followed, such as 537 if the user may not see it. The other fields are then absent. */
  readonly error?: ApexError;
}

const UNKNOWN: { readonly view: PresenceView } = { view: {} };

/** Follows whether `address` is online, and what it has published. Without an address it follows nobody. */
export function usePresence(address: string | null | undefined): PresenceView {
  const store = useSubscription(address ? `presence ${address}` : undefined, (endpoint, signal) => {
    const opened = new Store(UNKNOWN);
    follow(endpoint, address ?? "", signal, (view) => opened.update({ view }));
    return opened;
  });
  return useStore(store, UNKNOWN).view;
}

async function follow(
  endpoint: Endpoint,
  address: string,
  signal: AbortSignal,
  show: (view: PresenceView) => void,
): Promise<void> {
  try {
    const feed = await untilAnswered(endpoint, domainOf(canonical(address)), signal, () =>
      endpoint.presence.subscribe(address, { signal }),
    );
    for await (const state of feed) show(state);
  } catch (error) {
    if (!signal.aborted) show({ error: error as ApexError });
  }
}
