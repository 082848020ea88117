/** The tokens that peers have issued to this deployment. They are secrets, and stay out of the table's backups. */

import { keyKind } from "../keys.ts";
import type { Secrets } from "../ports.ts";
import type { Stored, Table } from "../table.ts";

/** The routes are in the table, and the tokens among the secrets. */
export interface PeerStore {
  readonly table: Table;
  readonly secrets: Secrets;
}

function secretName(domain: string): string {
  return `peers/${domain}`;
}

/** Where format 1 kept the token. */
const formerKey = keyKind("credential#* token", "nobody");

/** Moves the token out of the table if it is still there. `revision` is the routes', which every new token raises. */
export async function credentialFor(
  { table, secrets }: PeerStore,
  domain: string,
  revision?: number,
): Promise<string | undefined> {
  const former = await table.get<Stored & { token: string }>(formerKey(domain));
  if (former) {
    // An operator may have stored a newer token since the item was read.
    await secrets.put(secretName(domain), former.token, "keep");
    await table.delete(formerKey(domain));
  }
  return secrets.get(secretName(domain), revision);
}

export async function putCredential(
  { table, secrets }: PeerStore,
  domain: string,
  token: string,
): Promise<void> {
  await secrets.put(secretName(domain), token, "replace");
  await table.delete(formerKey(domain));
}

export async function deleteCredential({ table, secrets }: PeerStore, domain: string): Promise<void> {
  await table.delete(formerKey(domain));
  await secrets.delete(secretName(domain));
}
