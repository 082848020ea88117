/** Connects several local deployments as peers. */

import { putPeer } from "../../shared/core/mesh/routes.ts";
import type { Deployment } from "./types.ts";

/** Makes each deployment a trusted peer of its neighbours, and routes farther domains through them. */
export async function formChain(deployments: readonly Deployment[]): Promise<void> {
  await Promise.all(
    deployments.map(async (deployment, index) => {
      // These calls are made one after the other, because both change the same item.
      await lead(deployment, deployments.slice(0, index).reverse());
      await lead(deployment, deployments.slice(index + 1));
    }),
  );
}

async function lead(from: Deployment, [neighbour, ...beyond]: readonly Deployment[]): Promise<void> {
  if (!neighbour) return;
  const { domain, apexUrl, wosUrl } = neighbour;
  const token = await neighbour.issueToken(from.domain, "peer");
  const routes = beyond.map((each) => each.domain);
  await putPeer(from, from.domain, { domain, apexUrl, wosUrl, token, routes, trusted: true });
}
