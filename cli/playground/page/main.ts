/** The page's entry point, which finds the deployments and sets up the panels. */

import { parseTarget, type Target } from "../target.ts";
import { showApex } from "./apex.ts";
import { attempt, byId, field, onSubmit } from "./dom.ts";
import { FrameLog } from "./frames.ts";
import { Timeline } from "./timeline.ts";
import { WosPanel } from "./wos.ts";

async function localTargets(): Promise<Target[]> {
  const response = await fetch("targets.json").catch(() => undefined);
  if (!response?.ok) throw new Error("The local stack does not answer. Start it, then reload this page.");
  return response.json();
}

function main(): void {
  const dialog = byId<HTMLDialogElement>("stack-dialog");
  let visit = new AbortController();

  const show = (kind: string, targets: readonly Target[]): void => {
    visit.abort();
    visit = new AbortController();
    const { signal } = visit;
    const frames = new FrameLog();
    showApex(targets, { frames, timeline: new Timeline(), signal });
    new WosPanel(targets, frames, signal).show();
    byId("stack").textContent =
      `${kind} · ${targets.map(({ domain, wosUrl }) => domain || wosUrl).join(" ↔ ")}`;
    dialog.close();
  };
  const showLocal = async (): Promise<void> => show("Local stack", await localTargets());

  byId("change-stack").onclick = () => dialog.showModal();
  byId("cancel").onclick = () => dialog.close();
  byId("use-local").onclick = () => attempt(byId("stack-alert"), showLocal);
  dialog.onclose = () => {
    field("tokens").value = "";
  };
  onSubmit("stack-form", "stack-alert", () =>
    show("Deployed stack", [
      parseTarget(field("apex-url").value, field("wos-url").value, field("tokens").value),
    ]),
  );
  attempt(byId("stack"), showLocal);
}

main();
